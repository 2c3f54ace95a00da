/* weft_init_mpi refuses what it cannot use, and keeps the MPI moving. */
#include <mpi.h>
#include <weft.h>

#include "check.h"

int main(int argc, char **argv) {
    enum { BYTES = 8 << 20 };
    weft_comm *comm;
    FAILS(weft_init_mpi(MPI_COMM_WORLD, &comm), WEFT_ERR_ARGUMENT, "MPI_Init");
    MPI_Init(&argc, &argv);
    FAILS(weft_init(&comm), WEFT_ERR_ARGUMENT, "weft_init_mpi");
    FAILS(weft_init_mpi(MPI_COMM_NULL, &comm), WEFT_ERR_ARGUMENT, "intracommunicator");

    MPI_Comm copy;
    MPI_Comm_dup(MPI_COMM_WORLD, &copy);
    OK(weft_init_mpi(copy, &comm));
    MPI_Comm_free(&copy);

    /* This waits under the tag that Weft probes first. */
    MPI_Request to_self;
    MPI_Isend(NULL, 0, MPI_BYTE, weft_rank(comm), 32767, MPI_COMM_WORLD, &to_self);
    MPI_Probe(weft_rank(comm), 32767, MPI_COMM_WORLD, MPI_STATUS_IGNORE);

    /* Rank 1's send ends only if rank 0's MPI answers it during the barrier. */
    char *message = calloc(BYTES, 1);
    MPI_Request request = MPI_REQUEST_NULL;
    if (weft_rank(comm) == 0)
        MPI_Irecv(message, BYTES, MPI_BYTE, 1, 0, MPI_COMM_WORLD, &request);
    OK(weft_barrier(comm));
    if (weft_rank(comm) == 1)
        MPI_Ssend(message, BYTES, MPI_BYTE, 0, 0, MPI_COMM_WORLD);
    OK(weft_barrier(comm));
    MPI_Wait(&request, MPI_STATUS_IGNORE);
    free(message);
    MPI_Recv(NULL, 0, MPI_BYTE, weft_rank(comm), 32767, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
    MPI_Wait(&to_self, MPI_STATUS_IGNORE);

    MPI_Finalize();
    OK(weft_barrier(comm));
    OK(weft_finalize(comm));
}
