/* A PMPI tool, which reports what it saw at MPI_Finalize. */
#include <mpi.h>
#include <stdio.h>

static int alltoalls;

#ifdef COUNTS_ALLTOALL
int MPI_Alltoall(const void *send, int sendcount, MPI_Datatype sendtype, void *recv, int recvcount,
                 MPI_Datatype recvtype, MPI_Comm comm) {
    alltoalls++;
    return PMPI_Alltoall(send, sendcount, sendtype, recv, recvcount, recvtype, comm);
}
#endif

int MPI_Finalize(void) {
    fprintf(stderr, "the profiler saw %d\n", alltoalls);
    return PMPI_Finalize();
}
