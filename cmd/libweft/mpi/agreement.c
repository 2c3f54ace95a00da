/* How the ranks of a communicator come to decide alike. */
#include <limits.h>
#include <sched.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "dropin.h"

enum { DEFAULT_START_TIMEOUT = 600 };

void set_obstacle(struct obstacle *obstacle, const char *format, ...) {
    if (*obstacle->text)
        return;
    int length = snprintf(obstacle->text, sizeof obstacle->text, "on rank %d, ", world_rank);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(obstacle->text + length, sizeof obstacle->text - (size_t)length, format, arguments);
    va_end(arguments);
}

int share_obstacle(struct obstacle *obstacle, MPI_Comm comm) {
    int first = INT_MAX;
    if (*obstacle->text)
        mpi.Comm_rank(comm, &first);
    int code = mpi.Allreduce(MPI_IN_PLACE, &first, 1, MPI_INT, MPI_MIN, comm);
    if (code != MPI_SUCCESS || first == INT_MAX)
        return code;
    return mpi.Bcast(obstacle, sizeof *obstacle, MPI_BYTE, first, comm);
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static void report_absence(const char *state, double seconds, const char *variable) {
    fprintf(stderr,
            "weft: rank %d %s after %g s (%s) for the other ranks to reach a communicator's first "
            "all-to-all; unless one is just late, some rank may lack the preload: every rank needs "
            "libweft_mpi.so in LD_PRELOAD, ahead of any profiler\n",
            world_rank, state, seconds, variable);
}

/* A rank without the drop-in is in the MPI's blocking all-to-all, which a nonblocking
 * collective never matches. So no data is taken for the other's, and the wait can be timed. */
int open_agreement(long *values, int count, MPI_Comm comm) {
    double warn_after = seconds_setting("WEFT_START_TIMEOUT", DEFAULT_START_TIMEOUT);
    double fail_after = seconds_setting("WEFT_TIMEOUT", 0), began = now();
    MPI_Request request;
    int done = 0, code = mpi.Iallreduce(MPI_IN_PLACE, values, count, MPI_LONG, MPI_MAX, comm, &request);
    while (code == MPI_SUCCESS) {
        double waited = now() - began;
        code = mpi.Test(&request, &done, MPI_STATUS_IGNORE);
        if (done)
            break;
        if (warn_after > 0 && waited > warn_after) {
            report_absence("is still waiting", warn_after, "WEFT_START_TIMEOUT");
            warn_after = 0;
        }
        if (fail_after > 0 && waited > fail_after) {
            /* A collective cannot be withdrawn, so an error handler could not recover. */
            report_absence("gave up waiting", fail_after, "WEFT_TIMEOUT");
            mpi.Abort(MPI_COMM_WORLD, EXIT_FAILURE);
            _Exit(EXIT_FAILURE);
        }
        sched_yield();
    }
    return code;
}
