/* Links: made at a communicator's first call, and found again from an attribute.
 *
 * A link costs connections and buffers, and libraries duplicate communicators
 * freely, so those of one group share a link and a few unused links are kept.
 */
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "dropin.h"

enum { MAX_LINKS = 64, MAX_UNUSED_LINKS = 4 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct link *links; /* the newest first */
static long last_id;

static pthread_once_t started = PTHREAD_ONCE_INIT;
static int link_key, thread_level, world_rank;
static atomic_bool finished;

/* Handles are reused, so a thread's memory of its last communicator holds only
 * until any communicator is freed. */
static atomic_ulong epoch = 1;
static THREAD_LOCAL struct {
    unsigned long epoch;
    MPI_Comm comm;
    struct link *link;
} last;

static void disconnect(struct link *link) {
    provide_signal_stack();
    scratch_trim(link, 0);
    if (link->weft) {
        count_closing_link(link);
        weft_finalize(link->weft);
        link->weft = NULL;
    }
    if (link->group != MPI_GROUP_NULL)
        PMPI_Group_free(&link->group);
}

static void destroy(struct link *link) {
    disconnect(link);
    free(link->blocks);
    free(link);
}

/* Gives up one use of a link, and destroys an unused one if too many are kept. */
static void release(struct link *link) {
    struct link *surplus = NULL;
    int unused = 0;
    pthread_mutex_lock(&lock);
    link->users--;
    for (struct link **at = &links; *at && !finished; at = &(*at)->next) {
        if ((*at)->users == 0 && ((*at)->failed || ++unused > MAX_UNUSED_LINKS)) {
            surplus = *at;
            *at = surplus->next;
            break;
        }
    }
    pthread_mutex_unlock(&lock);
    if (surplus)
        destroy(surplus);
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
    for (struct link *link = links; link; link = link->next)
        disconnect(link);
    print_stats();
    return MPI_SUCCESS;
}

static void start(void) {
    int finalize_key;
    refuse_foreign_mpi();
    adapt_signal_handlers();
    PMPI_Query_thread(&thread_level);
    PMPI_Comm_rank(MPI_COMM_WORLD, &world_rank);
    PMPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, on_comm_free, &link_key, NULL);
    PMPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, on_finalize, &finalize_key, NULL);
    PMPI_Comm_set_attr(MPI_COMM_SELF, finalize_key, NULL);
}

/* Reports whether the MPI is between MPI_Init and MPI_Finalize. */
static bool running(void) {
    int initialized, finalized;
    PMPI_Initialized(&initialized);
    PMPI_Finalized(&finalized);
    if (!initialized || finalized || finished)
        return false;
    pthread_once(&started, start);
    return true;
}

/* So that a rank which made no call still prints its WEFT_STATS line. */
int MPI_Finalize(void) {
    running();
    return PMPI_Finalize();
}

/* What a rank brings to the agreement. All take the maximum of each field. */
struct terms {
    long offer, minus_offer; /* the id of a link that it could reuse, or 0 */
    long new_id;             /* rank 0's name for a new link */
    long declines;           /* it cannot have another link */
    long transport_asked_for;
};

/* Claims the link that this rank would reuse for the group, if any. Blocking
 * collectives on one group come in the same order on all its ranks, whatever
 * their communicators, unless threads make them at once. */
static struct link *make_offer(MPI_Group group, struct terms *terms) {
    struct link *offer = NULL;
    int count = 0, likeness, rank;
    PMPI_Group_rank(group, &rank);
    pthread_mutex_lock(&lock);
    for (struct link *link = links; link; link = link->next, count++) {
        if (offer || link->failed || (link->users && thread_level == MPI_THREAD_MULTIPLE))
            continue;
        PMPI_Group_compare(group, link->group, &likeness);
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

static int allgather(const void *send, void *recv, size_t bytes, void *comm) {
    return PMPI_Allgather(send, (int)bytes, MPI_BYTE, recv, (int)bytes, MPI_BYTE, *(MPI_Comm *)comm);
}

/* A probe that finds nothing drives the MPI's pending sends and receives.
 * MPICH would answer one on MPI_COMM_SELF without doing so. One that finds a
 * message of the program's does not either, so another tag is tried. */
static void keep_mpi_moving(void *unused) {
    (void)unused;
    for (int tag = 32767, found = 1; found && tag >= 0; tag--)
        if (PMPI_Iprobe(world_rank, tag, MPI_COMM_WORLD, &found, MPI_STATUS_IGNORE) != MPI_SUCCESS)
            break;
}

static bool transport_asked_for(void) {
    const char *transport = getenv("WEFT_TRANSPORT");
    return transport && *transport && strcasecmp(transport, "auto") != 0;
}

static struct link *new_link(MPI_Comm comm) {
    struct link *link = calloc(1, sizeof *link);
    if (!link)
        return NULL;
    PMPI_Comm_size(comm, &link->size);
    link->blocks = calloc(2 * (size_t)link->size, sizeof *link->blocks);
    if (!link->blocks) {
        free(link);
        return NULL;
    }
    PMPI_Comm_group(comm, &link->group);
    link->users = 1;
    return link;
}

/* Joins the ranks. If no transport reaches them all, and none was asked for, the
 * link stays without Weft and so remembers that the group's calls are passed on. */
static int connect_link(struct link *link, MPI_Comm comm, const struct terms *agreed) {
    weft_bootstrap bootstrap = {
        .size = link->size,
        .allgather = allgather,
        .idle = keep_mpi_moving,
        .context = &comm,
        .quiet = 1,
    };
    PMPI_Comm_rank(comm, &bootstrap.rank);
    int code = weft_init_allgather(&bootstrap, &link->weft);
    if (code == WEFT_ERR_ARGUMENT || (code != WEFT_SUCCESS && agreed->transport_asked_for))
        return raise_weft_error(comm, code);

    pthread_mutex_lock(&lock);
    link->id = agreed->new_id;
    link->next = links;
    links = link;
    pthread_mutex_unlock(&lock);
    return MPI_SUCCESS;
}

/* Settles with the other ranks of comm on an old link, a new one, or none. */
static int agree_on_link(MPI_Comm comm, struct link **link) {
    struct link *fresh = new_link(comm), *offer = NULL;
    struct terms terms = {
        /* A process that forked before MPI_Init has lost Weft's threads. */
        .declines = !fresh || weft_barrier(NULL) == WEFT_ERR_FORKED,
        .transport_asked_for = transport_asked_for(),
    };
    if (fresh)
        offer = make_offer(fresh->group, &terms);

    int code = PMPI_Allreduce(MPI_IN_PLACE, &terms, sizeof terms / sizeof(long), MPI_LONG, MPI_MAX,
                              comm);
    if (code == MPI_SUCCESS && offer && terms.offer == -terms.minus_offer) {
        *link = offer;
    } else if (code == MPI_SUCCESS && !terms.declines) {
        code = connect_link(fresh, comm, &terms);
        *link = code == MPI_SUCCESS ? fresh : NULL;
    }
    if (offer && offer != *link)
        release(offer);
    if (fresh && fresh != *link)
        destroy(fresh);
    return code;
}

static int look_up(MPI_Comm comm) {
    unsigned long now = epoch;
    struct link *link = NULL;
    int known, inter;
    last.link = NULL;
    last.epoch = 0;
    if (comm == MPI_COMM_NULL || !running())
        return MPI_SUCCESS;
    provide_signal_stack();

    int code = PMPI_Comm_get_attr(comm, link_key, &link, &known);
    if (code == MPI_SUCCESS && !known) {
        link = NULL;
        PMPI_Comm_test_inter(comm, &inter);
        if (!inter)
            code = agree_on_link(comm, &link);
        if (code == MPI_SUCCESS)
            code = PMPI_Comm_set_attr(comm, link_key, link);
    }
    if (code == MPI_SUCCESS) {
        last.epoch = now;
        last.comm = comm;
        last.link = link && link->weft ? link : NULL;
    }
    return code;
}

int find_link(MPI_Comm comm, struct link **link) {
    if (comm != last.comm || last.epoch != epoch) {
        int code = look_up(comm);
        if (code != MPI_SUCCESS)
            return code;
    }
    *link = last.link;
    if (!*link)
        count_passed_call();
    return MPI_SUCCESS;
}
