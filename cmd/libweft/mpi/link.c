/* Links: made at a communicator's first call, and found again from an attribute.
 *
 * A link costs connections and buffers, and libraries duplicate communicators
 * freely, so those of one group share a link and a few unused links are kept.
 */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "dropin.h"

enum { MAX_LINKS = 64, MAX_UNUSED_LINKS = 4 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct link *links; /* the newest first */
static long last_id;

static pthread_once_t started = PTHREAD_ONCE_INIT;
static int link_key;
int world_rank = -1, thread_level;
static atomic_bool finished;

atomic_ulong epoch = 1;
THREAD_LOCAL struct last_lookup last;

static void disconnect(struct link *link) {
    if (link->weft) {
        provide_signal_stack();
        scratch_trim(link, 0);
        count_closing_link(link, finished);
        weft.finalize(link->weft);
        link->weft = NULL;
    }
    scratch_trim(link, 0);
    release_cost(&link->cost);
}

static void destroy(struct link *link) {
    disconnect(link);
    mpi.Group_free(&link->group);
    free(link->blocks);
    free(link->lists);
    free(link);
}

/* Destroys one unused link that has failed or is beyond the newest few, if there is one. */
static bool drop_one_link(int kept) {
    struct link *surplus = NULL;
    int unused = 0;
    pthread_mutex_lock(&lock);
    for (struct link **at = &links; *at && !finished; at = &(*at)->next) {
        if ((*at)->users == 0 && ((*at)->failed || ++unused > kept)) {
            surplus = *at;
            *at = surplus->next;
            break;
        }
    }
    pthread_mutex_unlock(&lock);
    if (!surplus)
        return false;
    destroy(surplus);
    return true;
}

bool drop_unused_links(void) {
    bool any = false;
    while (drop_one_link(0))
        any = true;
    return any;
}

/* Gives up one use of a link. */
static void release(struct link *link) {
    pthread_mutex_lock(&lock);
    link->users--;
    pthread_mutex_unlock(&lock);
    drop_one_link(MAX_UNUSED_LINKS);
}

static int on_comm_free(MPI_Comm comm, int key, void *link, void *state) {
    (void)comm, (void)key, (void)state;
    epoch++;
    if (link)
        release(link);
    return MPI_SUCCESS;
}

/* MPI_Finalize starts by deleting MPI_COMM_SELF's attributes, from any language. */
static int on_finalize(MPI_Comm comm, int key, void *value, void *state) {
    (void)comm, (void)key, (void)value, (void)state;
    finished = true;
    epoch++;
    for (struct link *link = links; link; link = link->next) {
        disconnect(link);
        mpi.Group_free(&link->group);
    }
    mpi.Comm_free_keyval(&link_key);
    print_stats();
    return MPI_SUCCESS;
}

static int never_copy(MPI_Comm comm, int key, void *state, void *value, void *copy, int *copied) {
    (void)comm, (void)key, (void)state, (void)value, (void)copy;
    *copied = 0;
    return MPI_SUCCESS;
}

static void start(void) {
    int finalize_key;
    mpi.Query_thread(&thread_level);
    mpi.Comm_rank(MPI_COMM_WORLD, &world_rank);
    mpi.Comm_create_keyval(never_copy, on_comm_free, &link_key, NULL);
    mpi.Comm_create_keyval(never_copy, on_finalize, &finalize_key, NULL);
    mpi.Comm_set_attr(MPI_COMM_SELF, finalize_key, NULL);
    mpi.Comm_free_keyval(&finalize_key); /* it lasts as long as the attribute */
}

bool mpi_is_running(void) {
    int initialized, finalized;
    if (!mpi_matches())
        return false;
    mpi.Initialized(&initialized);
    mpi.Finalized(&finalized);
    if (!initialized || finalized || finished)
        return false;
    pthread_once(&started, start);
    return true;
}

/* What a rank brings to the agreement. All take the maximum of each field. */
struct terms {
    long offer, minus_offer; /* the id of a link that it could reuse, or 0 */
    long new_id;             /* rank 0's name for a new link */
    long declines;           /* it cannot have another link */
    long transport_asked_for;
    long memory_is_limited;
};

/* Claims the link that this rank would reuse for the group, if any. Blocking
 * collectives on one group come in the same order on all its ranks, whatever
 * their communicators, unless threads make them at once. */
static struct link *make_offer(MPI_Group group, struct terms *terms) {
    struct link *offer = NULL;
    int count = 0, likeness, rank;
    mpi.Group_rank(group, &rank);
    pthread_mutex_lock(&lock);
    for (struct link *link = links; link; link = link->next, count++) {
        if (offer || link->failed || (link->users && thread_level == MPI_THREAD_MULTIPLE))
            continue;
        mpi.Group_compare(group, link->group, &likeness);
        if (likeness == MPI_IDENT)
            offer = link;
    }
    if (offer) {
        offer->users++;
        terms->offer = offer->id;
        terms->minus_offer = -offer->id;
    }
    terms->new_id = rank == 0 ? ++last_id : 0;
    terms->declines |= count >= MAX_LINKS;
    pthread_mutex_unlock(&lock);
    return offer;
}

static struct link *new_link(MPI_Comm comm) {
    struct link *link = calloc(1, sizeof *link);
    if (!link)
        return NULL;
    mpi.Comm_size(comm, &link->size);
    link->blocks = calloc(2 * (size_t)link->size, sizeof *link->blocks);
    link->lists = calloc(4 * (size_t)link->size, sizeof *link->lists);
    if (!link->blocks || !link->lists) {
        free(link->blocks);
        free(link->lists);
        free(link);
        return NULL;
    }
    mpi.Comm_group(comm, &link->group);
    link->users = 1;
    return link;
}

static void remember(struct link *link, long id) {
    pthread_mutex_lock(&lock);
    link->id = id;
    link->next = links;
    links = link;
    pthread_mutex_unlock(&lock);
}

static int refuse_transport(const struct obstacle *obstacle, MPI_Comm comm) {
    char cause[sizeof obstacle->text + 96];
    snprintf(cause, sizeof cause, "rank %d: the WEFT_TRANSPORT that was asked for cannot be had: %s",
             world_rank, obstacle->text);
    return raise_error(comm, MPI_ERR_OTHER, cause);
}

/* Sets *link to fresh if that is worth keeping. One whose ranks failed to join is:
 * it stays without Weft, and so spares the group's other communicators the attempt. */
static int establish(struct link *fresh, MPI_Comm comm, const struct terms *agreed, struct link **link) {
    struct obstacle obstacle = {""};
    fresh->fixed_scratch = agreed->memory_is_limited && !agreed->transport_asked_for;
    int code = prepare_link(fresh, comm, &obstacle);
    bool tries_to_join = code == MPI_SUCCESS && !*obstacle.text;
    if (tries_to_join)
        code = connect_link(fresh, comm, &obstacle);
    if (code != MPI_SUCCESS)
        return code;
    if (*obstacle.text) {
        disconnect(fresh);
        if (agreed->transport_asked_for)
            return refuse_transport(&obstacle, comm);
        note_reason(obstacle.text);
    }
    if (tries_to_join)
        remember(*link = fresh, agreed->new_id);
    return MPI_SUCCESS;
}

/* Settles with the other ranks of comm on an old link, a new one, or none. */
static int agree_on_link(MPI_Comm comm, struct link **link) {
    struct link *fresh = new_link(comm), *offer = NULL;
    struct terms terms = {
        .declines = !fresh,
        .transport_asked_for = !transport_is("auto"),
        .memory_is_limited = memory_is_limited(),
    };
    if (fresh)
        offer = make_offer(fresh->group, &terms);

    int code = open_agreement((long *)&terms, sizeof terms / sizeof(long), comm);
    if (code == MPI_SUCCESS && offer && terms.offer == -terms.minus_offer)
        *link = offer;
    else if (offer)
        release(offer);
    if (code == MPI_SUCCESS && !*link) {
        if (terms.declines)
            note_reason("a rank has as many sets of connections as the drop-in keeps");
        else
            code = establish(fresh, comm, &terms, link);
    }
    if (fresh && fresh != *link)
        destroy(fresh);
    return code;
}

int look_up(MPI_Comm comm) {
    unsigned long now = epoch;
    struct link *link = NULL;
    int known, inter;
    last.link = NULL;
    last.epoch = 0;
    if (!mpi_is_running() || comm == MPI_COMM_NULL)
        return MPI_SUCCESS;

    int code = mpi.Comm_get_attr(comm, link_key, &link, &known);
    if (code == MPI_SUCCESS && !known) {
        link = NULL;
        mpi.Comm_test_inter(comm, &inter);
        if (inter)
            note_reason("they were on an intercommunicator");
        else
            code = agree_on_link(comm, &link);
        if (code == MPI_SUCCESS)
            code = mpi.Comm_set_attr(comm, link_key, link);
    }
    if (code == MPI_SUCCESS) {
        last.epoch = now;
        last.comm = comm;
        last.link = link && link->weft ? link : NULL;
    }
    if (last.link)
        provide_signal_stack();
    return code;
}
