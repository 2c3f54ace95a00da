/* An MPI program that moves one of its calls to Weft. */
#include <mpi.h> /* before weft.h */
#include <stdio.h>
#include <weft.h>

static void check(int code) {
    if (code != WEFT_SUCCESS) {
        fprintf(stderr, "weft: %s\n", weft_last_error());
        MPI_Abort(MPI_COMM_WORLD, 1);
    }
}

int main(int argc, char **argv) {
    int rank, size;
    weft_comm *comm;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    check(weft_init_mpi(MPI_COMM_WORLD, &comm));

    int send[size], recv[size], sum = 0;
    for (int peer = 0; peer < size; peer++)
        send[peer] = 10 * rank + peer;
    /* Was: MPI_Alltoall(send, 1, MPI_INT, recv, 1, MPI_INT, MPI_COMM_WORLD); */
    check(weft_alltoall(send, recv, sizeof(int), comm));

    for (int peer = 0; peer < size; peer++)
        sum += recv[peer];
    printf("rank %d received a total of %d\n", rank, sum);
    check(weft_finalize(comm));
    MPI_Finalize();
}
