/* Times the transpose of a .xcsr file as contenders.py does, and prints the seconds.
 *
 *   transpose FILE new|reused
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "weft.h"

enum { CALLS = 15 };

static void check(int code) {
    if (code != WEFT_SUCCESS) {
        fprintf(stderr, "transpose: %s\n", weft_last_error());
        exit(1);
    }
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

static int ascending(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

int main(int argc, char **argv) {
    if (argc != 3)
        check(weft_set_error(WEFT_ERR_ARGUMENT, "usage: transpose FILE new|reused"));
    weft_comm *comm;
    weft_transposer *transposer;
    weft_matrix in = {0}, out = {0};
    char dtype[16];
    check(weft_init(&comm));
    check(weft_read_xcsr(argv[1], &in, dtype, comm));
    check(weft_transposer_create(WEFT_PARTITION_DEFAULT, 0, comm, &transposer));

    double seconds[CALLS];
    for (int call = 0; call < CALLS; call++) {
        check(weft_barrier(comm));
        double start = now();
        check(weft_transposer_run(&in, &out, NULL, NULL, transposer));
        if (strcmp(argv[2], "new") == 0)
            weft_matrix_free(&out);
        check(weft_barrier(comm));
        seconds[call] = now() - start;
    }
    qsort(seconds, CALLS, sizeof *seconds, ascending);
    if (weft_rank(comm) == 0)
        printf("%f\n", seconds[CALLS / 2]);
    weft_matrix_free(&in);
    weft_matrix_free(&out);
    check(weft_finalize(comm));
    return 0;
}
