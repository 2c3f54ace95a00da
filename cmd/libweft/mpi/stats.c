/* The WEFT_STATS line: one for the process, summed over its links. */
#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "dropin.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static weft_stats total = {.transport = "none"};
static uint64_t remote_messages, queue_pairs;
static int largest_link; /* whose transport is shown */
static atomic_ulong passed;

enum { MAX_REASONS = 4 };
static struct obstacle reasons[MAX_REASONS];

atomic_bool reached[FUNCTIONS];
THREAD_LOCAL bool already_counted;

void count_passed_call(void) {
    if (!already_counted)
        passed++;
}

static bool alike_but_for_numbers(const char *a, const char *b) {
    for (;; a++, b++) {
        a += strspn(a, "0123456789");
        b += strspn(b, "0123456789");
        if (*a != *b || !*a)
            return *a == *b;
    }
}

void note_reason(const char *reason) {
    pthread_mutex_lock(&lock);
    for (int i = 0; i < MAX_REASONS && !alike_but_for_numbers(reasons[i].text, reason); i++) {
        if (!*reasons[i].text) {
            snprintf(reasons[i].text, sizeof reasons[i].text, "%s", reason);
            break;
        }
    }
    pthread_mutex_unlock(&lock);
}

void count_closing_link(const struct link *link, bool at_finalize) {
    weft_stats stats;
    uint64_t remote = 0, held = 0;
    weft.get_counter(link->weft, "remote_messages", &remote);
    weft.get_counter(link->weft, "queue_pairs", &held);
    if (weft.get_stats(link->weft, &stats) != WEFT_SUCCESS)
        return;
    pthread_mutex_lock(&lock);
    if (link->size > largest_link) {
        largest_link = link->size;
        memcpy(total.transport, stats.transport, sizeof total.transport);
    }
    remote_messages += remote;
    queue_pairs += at_finalize ? held : 0;
    total.collectives += stats.collectives;
    total.bytes += stats.bytes;
    total.messages += stats.messages;
    total.work_requests += stats.work_requests;
    total.copied_bytes += stats.copied_bytes;
    total.direct_bytes += stats.direct_bytes;
    total.registrations += stats.registrations;
    pthread_mutex_unlock(&lock);
}

/* Returns a file, such as a profiler, that takes all-to-alls before the drop-in can
 * and has handed none on; or NULL. */
static const char *hidden_by(void) {
    static const char *const names[FUNCTIONS] = {"MPI_Alltoall", "MPI_Alltoallv", "MPI_Alltoallw"};
    const char *file = NULL;
    for (int function = 0; function < FUNCTIONS; function++) {
        const char *earlier = earlier_definition(names[function]);
        if (earlier && reached[function])
            return NULL;
        file = file ? file : earlier;
    }
    return file;
}

/* Where the MPI could not be asked, the launcher has said. */
static int own_rank(void) {
    static const char *const variables[] = {"PMIX_RANK", "PMI_RANK", "OMPI_COMM_WORLD_RANK",
                                            "MV2_COMM_WORLD_RANK", "SLURM_PROCID", NULL};
    for (const char *const *variable = variables; world_rank < 0 && *variable; variable++)
        if (getenv(*variable))
            return atoi(getenv(*variable));
    return world_rank < 0 ? 0 : world_rank;
}

static bool printed;

void print_stats(void) {
    if (!stats_wanted())
        return;
    printed = true;
    int rank = own_rank();
    const char *hider = hidden_by();
    fprintf(stderr,
            "weft: rank %d transport=%s collectives=%" PRIu64 " bytes=%" PRIu64 " messages=%" PRIu64
            " copied=%" PRIu64 " direct=%" PRIu64 " work_requests=%" PRIu64
            " registrations=%" PRIu64 " remote_messages=%" PRIu64 " queue_pairs=%" PRIu64
            "%s%s passed_on=%lu\n",
            rank, total.transport, total.collectives, total.bytes, total.messages,
            total.copied_bytes, total.direct_bytes, total.work_requests, total.registrations,
            remote_messages, queue_pairs, hider ? " hidden_by=" : "", hider ? hider : "",
            (unsigned long)passed);
    if (hider)
        fprintf(stderr,
                "weft: rank %d: %s comes before libweft_mpi.so and has handed it no all-to-all; "
                "put libweft_mpi.so first for Weft to carry them\n",
                rank, hider);
    for (int i = 0; passed > 0 && i < MAX_REASONS && *reasons[i].text; i++)
        fprintf(stderr, "weft: rank %d: the MPI carried calls: %s\n", rank, reasons[i].text);
}

static pid_t first_process;

__attribute__((constructor)) static void note_process(void) { first_process = getpid(); }

/* MPI_Finalize goes unseen behind a profiler, from Fortran, and in another MPI. */
__attribute__((destructor)) static void print_stats_at_exit(void) {
    if (!printed && stats_wanted() && getpid() == first_process && any_mpi_finalized())
        print_stats();
}
