/* The C functions that the drop-in stands in for.
 *
 * A handle is an int in MPICH and a pointer in Open MPI. Either takes one word in a
 * call, so arguments are words here, and reach another family's MPI whole.
 */
#include "usual.h"

typedef intptr_t word;

#define ENTRY_POINT(name, ...)                                                                     \
    int entry_##name(__VA_ARGS__) __asm__(#name);                                                  \
    int entry_##name(__VA_ARGS__)

#define CARRY_OR_PASS_ON(name, function, carry, ...)                                               \
    struct link *link;                                                                             \
    note_reached(function);                                                                        \
    int code = find_link((MPI_Comm)comm, &link);                                                   \
    if (code == MPI_SUCCESS)                                                                       \
        code = carry;                                                                              \
    if (code != PASS_ON)                                                                           \
        return code;                                                                               \
    count_passed_call();                                                                           \
    return CALL_NEXT(#name, entry_##name, __VA_ARGS__);

#define DEFINE_ALLTOALL(name, Count)                                                               \
    ENTRY_POINT(name, void *sendbuf, Count sendcount, word sendtype, void *recvbuf,                \
                Count recvcount, word recvtype, word comm) {                                       \
        CARRY_OR_PASS_ON(name, ALLTOALL,                                                           \
                         carry_alltoall(link, sendbuf, sendcount, (MPI_Datatype)sendtype, recvbuf, \
                                        recvcount, (MPI_Datatype)recvtype, (MPI_Comm)comm),        \
                         sendbuf, sendcount, sendtype, recvbuf, recvcount, recvtype, comm)         \
    }

#define DEFINE_VARYING(name, function, types_at, large)                                            \
    ENTRY_POINT(name, void *sendbuf, void *sendcounts, void *sdispls, word sendtypes,              \
                void *recvbuf, void *recvcounts, void *rdispls, word recvtypes, word comm) {       \
        bool per_peer = function == ALLTOALLW;                                                     \
        struct side send = {sendbuf, sendcounts, sdispls, types_at(sendtypes), per_peer, large};   \
        struct side recv = {recvbuf, recvcounts, rdispls, types_at(recvtypes), per_peer, large};   \
        CARRY_OR_PASS_ON(name, function, carry_sides(link, &send, &recv, (MPI_Comm)comm), sendbuf, \
                         sendcounts, sdispls, sendtypes, recvbuf, recvcounts, rdispls, recvtypes,  \
                         comm)                                                                     \
    }

#define ONE_TYPE(type) &(MPI_Datatype){(MPI_Datatype)type}
#define TYPE_ARRAY(types) (const MPI_Datatype *)types

DEFINE_ALLTOALL(MPI_Alltoall, int)
DEFINE_VARYING(MPI_Alltoallv, ALLTOALLV, ONE_TYPE, false)
DEFINE_VARYING(MPI_Alltoallw, ALLTOALLW, TYPE_ARRAY, false)

/* The large-count forms match the int forms on other ranks, so both go the same way. */
#if MPI_VERSION >= 4
DEFINE_ALLTOALL(MPI_Alltoall_c, MPI_Count)
DEFINE_VARYING(MPI_Alltoallv_c, ALLTOALLV, ONE_TYPE, true)
DEFINE_VARYING(MPI_Alltoallw_c, ALLTOALLW, TYPE_ARRAY, true)
#endif

/* So that a rank which made no call still prints its WEFT_STATS line. */
int MPI_Finalize(void) {
    if (stats_wanted())
        mpi_is_running();
    return CALL_NEXT("MPI_Finalize", MPI_Finalize, );
}
