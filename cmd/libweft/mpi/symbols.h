/* What the drop-in calls in the MPI and in libweft.
 *
 * It is linked with neither. Every process that inherits LD_PRELOAD would load
 * them, and their constructors start threads and install signal handlers.
 */
#ifndef SYMBOLS_H
#define SYMBOLS_H

#include <mpi.h>

#include "weft.h"

/* Without the prefix PMPI_. */
#define MPI_FUNCTIONS(X)                                                                           \
    X(Abort) X(Add_error_code) X(Add_error_string) X(Allgather) X(Allreduce) X(Bcast)              \
    X(Comm_call_errhandler) X(Comm_create_keyval) X(Comm_free_keyval) X(Comm_get_attr)             \
    X(Comm_get_errhandler) X(Comm_group) X(Comm_rank) X(Comm_set_attr) X(Comm_size) X(Comm_split)  \
    X(Comm_test_inter) X(Errhandler_free) X(Error_class) X(Error_string) X(Finalized)              \
    X(Group_compare) X(Group_free) X(Group_rank) X(Iallreduce) X(Initialized) X(Iprobe) X(Pack)    \
    X(Query_thread) X(Sendrecv) X(Test) X(Type_commit) X(Type_contiguous) X(Type_create_hindexed)  \
    X(Type_create_struct) X(Type_free) X(Type_get_contents) X(Type_get_extent_x)                   \
    X(Type_get_true_extent_x) X(Type_size_x) X(Unpack) VERSION_FUNCTIONS(X) FAMILY_FUNCTIONS(X)

#if MPI_VERSION >= 4
#define VERSION_FUNCTIONS(X) X(Type_get_envelope_c)
#else
#define VERSION_FUNCTIONS(X) X(Type_get_envelope)
#endif

/* The first of the globals is in every MPI of the family, and in no other. */
#ifdef OPEN_MPI
#define FAMILY_FUNCTIONS(X) X(Comm_f2c) X(Type_f2c)
#define MPI_GLOBALS(X)                                                                             \
    X(ompi_mpi_comm_world) X(ompi_mpi_comm_self) X(ompi_mpi_comm_null) X(ompi_mpi_group_null)      \
    X(ompi_mpi_datatype_null) X(ompi_mpi_byte) X(ompi_mpi_int) X(ompi_mpi_long) X(ompi_mpi_op_max) \
    X(ompi_mpi_op_min) X(ompi_mpi_errors_are_fatal)
/* MPI_COMM_WORLD and its kin are the addresses of those globals. */
#undef OMPI_PREDEFINED_GLOBAL
#define OMPI_PREDEFINED_GLOBAL(type, global) ((type)mpi.global)
#else
#define FAMILY_FUNCTIONS(X)
#define MPI_GLOBALS(X) X(MPIR_Dup_fn)
#endif

/* Without the prefix weft_. */
#define WEFT_FUNCTIONS(X)                                                                          \
    X(abort) X(alloc) X(alltoall) X(alltoallv) X(alltoallw) X(barrier) X(finalize) X(free)         \
    X(get_counter) X(get_stats) X(init_with) X(last_error) X(reserve_threads) X(set_error)

#define MPI_FUNCTION_FIELD(name) __typeof__(PMPI_##name) *name;
#define MPI_GLOBAL_FIELD(name) void *name;
#define WEFT_FUNCTION_FIELD(name) __typeof__(weft_##name) *name;

/* Valid once mpi_matches has returned true. */
extern struct mpi_symbols {
    MPI_FUNCTIONS(MPI_FUNCTION_FIELD)
    MPI_GLOBALS(MPI_GLOBAL_FIELD)
} mpi __attribute__((visibility("hidden")));

/* Valid once load_weft has succeeded. */
extern struct weft_symbols {
    WEFT_FUNCTIONS(WEFT_FUNCTION_FIELD)
} weft __attribute__((visibility("hidden")));

#endif
