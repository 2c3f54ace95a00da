/* The WEFT_STATS line: one for the process, summed over its links. */
#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "dropin.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static weft_stats total = {.transport = "none"};
static int largest_link; /* whose transport is shown */
static atomic_ulong passed;

void count_passed_call(void) { passed++; }

void count_closing_link(const struct link *link) {
    weft_stats stats;
    if (weft_get_stats(link->weft, &stats) != WEFT_SUCCESS)
        return;
    pthread_mutex_lock(&lock);
    if (link->size > largest_link) {
        largest_link = link->size;
        memcpy(total.transport, stats.transport, sizeof total.transport);
    }
    total.collectives += stats.collectives;
    total.bytes += stats.bytes;
    total.messages += stats.messages;
    total.work_requests += stats.work_requests;
    total.copied_bytes += stats.copied_bytes;
    total.direct_bytes += stats.direct_bytes;
    total.registrations += stats.registrations;
    pthread_mutex_unlock(&lock);
}

static bool stats_wanted(void) {
    const char *setting = getenv("WEFT_STATS");
    for (const char **yes = (const char *[]){"1", "true", "yes", "on", NULL}; setting && *yes; yes++)
        if (strcasecmp(setting, *yes) == 0)
            return true;
    return false;
}

void print_stats(void) {
    if (!stats_wanted())
        return;
    int rank;
    PMPI_Comm_rank(MPI_COMM_WORLD, &rank);
    fprintf(stderr,
            "weft: rank %d transport=%s collectives=%" PRIu64 " bytes=%" PRIu64 " messages=%" PRIu64
            " copied=%" PRIu64 " direct=%" PRIu64 " work_requests=%" PRIu64
            " registrations=%" PRIu64 " passed_on=%lu\n",
            rank, total.transport, total.collectives, total.bytes, total.messages,
            total.copied_bytes, total.direct_bytes, total.work_requests, total.registrations,
            (unsigned long)passed);
}
