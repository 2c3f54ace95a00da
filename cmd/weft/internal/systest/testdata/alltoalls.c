/* usage: alltoalls CALLS. Makes so many checked calls of MPI_Alltoall, with 8 bytes a block. */
#include <mpi.h>
#include <stdint.h>
#include <stdlib.h>

int main(int argc, char **argv) {
    int rank, size, wrong = 0;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    int64_t send[size], recv[size];
    for (int call = atoi(argv[1]); call > 0; call--) {
        for (int to = 0; to < size; to++)
            send[to] = (call * size + rank) * size + to;
        MPI_Alltoall(send, 1, MPI_INT64_T, recv, 1, MPI_INT64_T, MPI_COMM_WORLD);
        for (int from = 0; from < size; from++)
            wrong |= recv[from] != (call * size + from) * size + rank;
    }
    MPI_Finalize();
    return wrong;
}
