/* A checked all-to-all for the MPI test programs. */
#include <mpi.h>

#include "check.h"

enum { MAX_RANKS = 8 };

static void exchange(MPI_Comm comm, int salt) {
    int rank, peers, inter, send[MAX_RANKS], recv[MAX_RANKS];
    MPI_Comm_rank(comm, &rank);
    MPI_Comm_test_inter(comm, &inter);
    (inter ? MPI_Comm_remote_size : MPI_Comm_size)(comm, &peers);
    for (int peer = 0; peer < peers; peer++)
        send[peer] = salt * 100 + rank * 10 + peer;
    OK(MPI_Alltoall(send, 1, MPI_INT, recv, 1, MPI_INT, comm));
    for (int peer = 0; peer < peers; peer++)
        CHECK(recv[peer] == salt * 100 + peer * 10 + rank);
}
