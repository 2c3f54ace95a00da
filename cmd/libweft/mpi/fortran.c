/* Open MPI's Fortran bindings call PMPI_Alltoall and so bypass the C entry
 * points. These take their place. MPICH's and MVAPICH2's call the C ones. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "usual.h"

#if defined(OPEN_MPI) && __has_include(<mpif-c-constants-decl.h>)
#include <mpif-c-constants-decl.h>
#endif

#ifdef OMPI_IS_FORTRAN_IN_PLACE

_Static_assert(sizeof(MPI_Fint) == sizeof(int), "Fortran's INTEGER must be a C int");

/* Fortran's MPI_IN_PLACE and MPI_BOTTOM are the addresses of two globals, whose
 * spelling depends on the compiler that Open MPI was built with. */
static void *in_place, *bottom;

static void *find_sentinel(const char *lower, const char *upper) {
    void *address = find_in_mpi(upper);
    for (int underscores = 0; underscores <= 2 && !address; underscores++) {
        char name[32];
        snprintf(name, sizeof name, "%s%.*s", lower, underscores, "__");
        address = find_in_mpi(name);
    }
    return address;
}

static void find_sentinels(void) {
    in_place = find_sentinel("mpi_fortran_in_place", "MPI_FORTRAN_IN_PLACE");
    bottom = find_sentinel("mpi_fortran_bottom", "MPI_FORTRAN_BOTTOM");
}

static void *c_buffer(void *buffer) {
    static pthread_once_t found = PTHREAD_ONCE_INIT;
    pthread_once(&found, find_sentinels);
    return buffer == in_place ? MPI_IN_PLACE : buffer == bottom ? MPI_BOTTOM : buffer;
}

static int alltoall(struct link *link, void *send, int *sendcount, int *sendtype, void *recv,
                    int *recvcount, int *recvtype, int *comm) {
    return carry_alltoall(link, c_buffer(send), *sendcount, mpi.Type_f2c(*sendtype), c_buffer(recv),
                          *recvcount, mpi.Type_f2c(*recvtype), mpi.Comm_f2c(*comm));
}

static int alltoallv(struct link *link, void *send, int *sendcounts, int *sdispls, int *sendtype,
                     void *recv, int *recvcounts, int *rdispls, int *recvtype, int *comm) {
    MPI_Datatype types[] = {mpi.Type_f2c(*sendtype), mpi.Type_f2c(*recvtype)};
    struct side from = {c_buffer(send), sendcounts, sdispls, &types[0], false, false};
    struct side to = {c_buffer(recv), recvcounts, rdispls, &types[1], false, false};
    return carry_sides(link, &from, &to, mpi.Comm_f2c(*comm));
}

static int alltoallw(struct link *link, void *send, int *sendcounts, int *sdispls, int *sendtypes,
                     void *recv, int *recvcounts, int *rdispls, int *recvtypes, int *comm) {
    MPI_Datatype *types = calloc(2 * (size_t)link->size, sizeof *types);
    if (!types)
        return raise_error(mpi.Comm_f2c(*comm), MPI_ERR_NO_MEM, "no memory for a list of datatypes");
    struct side from = {c_buffer(send), sendcounts, sdispls, types, true, false};
    struct side to = {c_buffer(recv), recvcounts, rdispls, types + link->size, true, false};
    for (int peer = 0; peer < link->size; peer++) {
        if (from.buffer != MPI_IN_PLACE)
            types[peer] = mpi.Type_f2c(sendtypes[peer]);
        types[link->size + peer] = mpi.Type_f2c(recvtypes[peer]);
    }
    int code = carry_sides(link, &from, &to, mpi.Comm_f2c(*comm));
    free(types);
    return code;
}

#define ALLTOALL_PARAMETERS                                                                        \
    void *send, int *sendcount, int *sendtype, void *recv, int *recvcount, int *recvtype, int *comm
#define ALLTOALL_ARGUMENTS send, sendcount, sendtype, recv, recvcount, recvtype, comm
#define VARYING_PARAMETERS                                                                         \
    void *send, int *sendcounts, int *sdispls, int *sendtypes, void *recv, int *recvcounts,        \
        int *rdispls, int *recvtypes, int *comm
#define VARYING_ARGUMENTS                                                                          \
    send, sendcounts, sdispls, sendtypes, recv, recvcounts, rdispls, recvtypes, comm

/* Each spelling is a function of its own, since each has its own next definition. */
#define ENTRY_POINT(name, carry, function, form)                                                   \
    void name(form##_PARAMETERS, int *error) {                                                     \
        struct link *link;                                                                         \
        note_reached(function);                                                                    \
        int code = mpi_matches() ? find_link(mpi.Comm_f2c(*comm), &link) : PASS_ON;                \
        if (code == MPI_SUCCESS)                                                                   \
            code = carry(link, form##_ARGUMENTS);                                                  \
        if (code == PASS_ON) {                                                                     \
            count_passed_call();                                                                   \
            already_counted = true;                                                                \
            CALL_NEXT(#name, name, form##_ARGUMENTS, error);                                       \
            already_counted = false;                                                               \
        } else if (error) {                                                                        \
            *error = code;                                                                         \
        }                                                                                          \
    }

/* The mpi_f08 module calls the first. mpif.h and the mpi module call one of the
 * others, as the compiler spells it. */
#define ENTRY_POINTS(lower, upper, form)                                                           \
    ENTRY_POINT(ompi_##lower##_f, lower, upper, form)                                              \
    ENTRY_POINT(mpi_##lower, lower, upper, form)                                                   \
    ENTRY_POINT(mpi_##lower##_, lower, upper, form)                                                \
    ENTRY_POINT(mpi_##lower##__, lower, upper, form)                                               \
    ENTRY_POINT(MPI_##upper, lower, upper, form)

ENTRY_POINTS(alltoall, ALLTOALL, ALLTOALL)
ENTRY_POINTS(alltoallv, ALLTOALLV, VARYING)
ENTRY_POINTS(alltoallw, ALLTOALLW, VARYING)

#endif
