/* The C interface of release 0.1.0. This compiles only while each function, field
 * and constant has its type, place and value, and runs only while the library
 * exports each function under its first version. */
#include <weft.h>

#define FUNCTION(result, name, ...)                                                                \
    result (*kept_##name)(__VA_ARGS__) = name;                                                     \
    __asm__(".symver " #name ", " #name "@WEFT_0")
#define FIELD(owner, name, offset, type)                                                           \
    _Static_assert(offsetof(owner, name) == offset &&                                              \
                   __builtin_types_compatible_p(__typeof__(((owner *)0)->name), type), #name)
#define SAME(expression, value) _Static_assert(expression == value, #expression)

FUNCTION(const char *, weft_last_error, void);
FUNCTION(void, weft_copy_last_error, char *, size_t);
FUNCTION(const char *, weft_strerror, int);
FUNCTION(int, weft_set_error, int, const char *);
FUNCTION(int, weft_init, weft_comm **);
FUNCTION(int, weft_init_allgather, const weft_bootstrap *, weft_comm **);
FUNCTION(int, weft_split, int, int, weft_comm *, weft_comm **);
FUNCTION(int, weft_finalize, weft_comm *);
FUNCTION(int, weft_abort, const char *, weft_comm *);
FUNCTION(int, weft_rank, const weft_comm *);
FUNCTION(int, weft_size, const weft_comm *);
FUNCTION(int, weft_get_stats, const weft_comm *, weft_stats *);
FUNCTION(int, weft_alltoall, const void *, void *, size_t, weft_comm *);
FUNCTION(int, weft_alltoallv, const void *, const int64_t *, const int64_t *, void *,
         const int64_t *, const int64_t *, size_t, weft_comm *);
FUNCTION(int, weft_alltoallw, const weft_block *, const weft_block *, weft_comm *);
FUNCTION(int, weft_exchange, const void *, const int64_t *, void **, int64_t *, size_t,
         weft_comm *);
FUNCTION(int, weft_barrier, weft_comm *);
FUNCTION(int, weft_bcast, void *, size_t, int, weft_comm *);
FUNCTION(int, weft_allgather, const void *, void *, size_t, weft_comm *);
FUNCTION(int, weft_allgatherv, const void *, int64_t, void **, int64_t *, size_t, weft_comm *);
FUNCTION(int, weft_allreduce, const void *, void *, int64_t, int, int, weft_comm *);
FUNCTION(int, weft_ialltoall, const void *, void *, size_t, weft_comm *, weft_request **);
FUNCTION(int, weft_ialltoallv, const void *, const int64_t *, const int64_t *, void *,
         const int64_t *, const int64_t *, size_t, weft_comm *, weft_request **);
FUNCTION(int, weft_ialltoallw, const weft_block *, const weft_block *, weft_comm *,
         weft_request **);
FUNCTION(int, weft_alltoall_init, const void *, void *, size_t, weft_comm *, weft_request **);
FUNCTION(int, weft_alltoallv_init, const void *, const int64_t *, const int64_t *, void *,
         const int64_t *, const int64_t *, size_t, weft_comm *, weft_request **);
FUNCTION(int, weft_alltoallw_init, const weft_block *, const weft_block *, weft_comm *,
         weft_request **);
FUNCTION(int, weft_start, weft_request *);
FUNCTION(int, weft_test, weft_request **, int *);
FUNCTION(int, weft_wait, weft_request **);
FUNCTION(int, weft_request_free, weft_request **);
FUNCTION(int, weft_alloc, size_t, weft_comm *, void **);
FUNCTION(int, weft_free, void *, weft_comm *);
FUNCTION(int, weft_register, void *, size_t, weft_comm *);
FUNCTION(int, weft_deregister, void *, weft_comm *);
FUNCTION(int, weft_transpose, const weft_matrix *, weft_matrix *, weft_comm *);
FUNCTION(void, weft_matrix_free, weft_matrix *);
FUNCTION(int, weft_transposer_create, int, size_t, weft_comm *, weft_transposer **);
FUNCTION(int, weft_transposer_free, weft_transposer *);
FUNCTION(int, weft_transposer_run, const weft_matrix *, weft_matrix *, weft_reserve, void *,
         weft_transposer *);
FUNCTION(size_t, weft_record_put, void *, const void *, size_t);
FUNCTION(int, weft_record_next, weft_block *, weft_block *);

SAME(sizeof(weft_bootstrap), 40);
FIELD(weft_bootstrap, rank, 0, int);
FIELD(weft_bootstrap, size, 4, int);
FIELD(weft_bootstrap, allgather, 8, int (*)(const void *, void *, size_t, void *));
FIELD(weft_bootstrap, idle, 16, void (*)(void *));
FIELD(weft_bootstrap, context, 24, void *);
FIELD(weft_bootstrap, quiet, 32, int);

SAME(sizeof(weft_stats), 96);
FIELD(weft_stats, transport, 0, char[32]);
FIELD(weft_stats, collectives, 32, uint64_t);
FIELD(weft_stats, bytes, 40, uint64_t);
FIELD(weft_stats, messages, 48, uint64_t);
FIELD(weft_stats, work_requests, 56, uint64_t);
FIELD(weft_stats, copied_bytes, 64, uint64_t);
FIELD(weft_stats, direct_bytes, 72, uint64_t);
FIELD(weft_stats, registrations, 80, uint64_t);
FIELD(weft_stats, buffer_bytes, 88, uint64_t);

SAME(sizeof(weft_block), 16);
FIELD(weft_block, data, 0, void *);
FIELD(weft_block, bytes, 8, size_t);

SAME(sizeof(weft_matrix), 120);
FIELD(weft_matrix, rows, 0, int64_t);
FIELD(weft_matrix, cols, 8, int64_t);
FIELD(weft_matrix, first_row, 16, int64_t);
FIELD(weft_matrix, row_count, 24, int64_t);
FIELD(weft_matrix, cell_count, 32, int64_t);
FIELD(weft_matrix, value_count, 40, int64_t);
FIELD(weft_matrix, value_size, 48, size_t);
FIELD(weft_matrix, counts, 56, uint32_t *);
FIELD(weft_matrix, columns, 64, void *);
FIELD(weft_matrix, cell_counts, 72, uint32_t *);
FIELD(weft_matrix, values, 80, void *);
FIELD(weft_matrix, owned, 88, size_t[4]);

SAME(WEFT_SUCCESS, 0);
SAME(WEFT_ERR_ARGUMENT, 1);
SAME(WEFT_ERR_MISMATCH, 2);
SAME(WEFT_ERR_PEER, 3);
SAME(WEFT_ERR_TIMEOUT, 4);
SAME(WEFT_ERR_BUSY, 5);
SAME(WEFT_ERR_CLOSED, 6);
SAME(WEFT_ERR_MATRIX, 7);
SAME(WEFT_ERR_MEMORY, 8);
SAME(WEFT_ERR_FORKED, 9);
SAME(WEFT_ERR_OTHER, 10);
SAME(WEFT_INT32, 1);
SAME(WEFT_INT64, 2);
SAME(WEFT_UINT32, 3);
SAME(WEFT_UINT64, 4);
SAME(WEFT_FLOAT, 5);
SAME(WEFT_DOUBLE, 6);
SAME(WEFT_SUM, 101);
SAME(WEFT_PROD, 102);
SAME(WEFT_MIN, 103);
SAME(WEFT_MAX, 104);
SAME(WEFT_PARTITION_DEFAULT, 0);
SAME(WEFT_PARTITION_EVEN, 1);
SAME(WEFT_PARTITION_BY_BYTES, 2);
SAME(WEFT_ARRAY_COUNTS, 0);
SAME(WEFT_ARRAY_COLUMNS, 1);
SAME(WEFT_ARRAY_CELL_COUNTS, 2);
SAME(WEFT_ARRAY_VALUES, 3);

void *(*kept_reserve)(int, size_t, void *) = (weft_reserve)0;

int main(void) { return 0; }
