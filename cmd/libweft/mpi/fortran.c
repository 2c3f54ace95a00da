/* Open MPI's Fortran bindings call PMPI_Alltoall and so bypass the C entry
 * points. These take their place. MPICH's and MVAPICH2's call the C ones. */
#include <stdlib.h>

#include "dropin.h"

#if defined(OPEN_MPI) && __has_include(<mpif-c-constants-decl.h>)
#include <mpif-c-constants-decl.h>
#endif

#ifdef OMPI_IS_FORTRAN_IN_PLACE

static void *c_buffer(void *buffer) {
    if (OMPI_IS_FORTRAN_IN_PLACE(buffer))
        return MPI_IN_PLACE;
    return OMPI_IS_FORTRAN_BOTTOM(buffer) ? MPI_BOTTOM : buffer;
}

/* The mpi_f08 module calls these three by name. */

void ompi_alltoall_f(void *send, int *sendcount, int *sendtype, void *recv, int *recvcount,
                     int *recvtype, int *comm, int *error) {
    int code = MPI_Alltoall(c_buffer(send), *sendcount, PMPI_Type_f2c(*sendtype), c_buffer(recv),
                            *recvcount, PMPI_Type_f2c(*recvtype), PMPI_Comm_f2c(*comm));
    if (error)
        *error = code;
}

void ompi_alltoallv_f(void *send, int *sendcounts, int *sdispls, int *sendtype, void *recv,
                      int *recvcounts, int *rdispls, int *recvtype, int *comm, int *error) {
    int code =
        MPI_Alltoallv(c_buffer(send), sendcounts, sdispls, PMPI_Type_f2c(*sendtype), c_buffer(recv),
                      recvcounts, rdispls, PMPI_Type_f2c(*recvtype), PMPI_Comm_f2c(*comm));
    if (error)
        *error = code;
}

static int alltoallw(void *send, int *sendcounts, int *sdispls, int *sendtypes, void *recv,
                     int *recvcounts, int *rdispls, int *recvtypes, MPI_Comm comm) {
    int inter, peers, code = PMPI_Comm_test_inter(comm, &inter);
    if (code != MPI_SUCCESS)
        return code;
    (inter ? PMPI_Comm_remote_size : PMPI_Comm_size)(comm, &peers);
    MPI_Datatype *types = calloc(2 * (size_t)peers, sizeof *types);
    if (!types)
        return raise_error(comm, MPI_ERR_NO_MEM, "no memory for a list of datatypes");
    for (int peer = 0; peer < peers; peer++) {
        if (send != MPI_IN_PLACE)
            types[peer] = PMPI_Type_f2c(sendtypes[peer]);
        types[peers + peer] = PMPI_Type_f2c(recvtypes[peer]);
    }
    code = MPI_Alltoallw(send, sendcounts, sdispls, types, recv, recvcounts, rdispls, types + peers,
                         comm);
    free(types);
    return code;
}

void ompi_alltoallw_f(void *send, int *sendcounts, int *sdispls, int *sendtypes, void *recv,
                      int *recvcounts, int *rdispls, int *recvtypes, int *comm, int *error) {
    int code = alltoallw(c_buffer(send), sendcounts, sdispls, sendtypes, c_buffer(recv), recvcounts,
                         rdispls, recvtypes, PMPI_Comm_f2c(*comm));
    if (error)
        *error = code;
}

/* mpif.h and the mpi module call one of these, as the compiler spells it. */
#define SPELLINGS(lower, upper)                                                                    \
    __attribute__((alias("ompi_" #lower "_f"))) __typeof__(ompi_##lower##_f) mpi_##lower,          \
        mpi_##lower##_, mpi_##lower##__, MPI_##upper

_Static_assert(sizeof(MPI_Fint) == sizeof(int), "Fortran's INTEGER must be a C int");
SPELLINGS(alltoall, ALLTOALL);
SPELLINGS(alltoallv, ALLTOALLV);
SPELLINGS(alltoallw, ALLTOALLW);

#endif
