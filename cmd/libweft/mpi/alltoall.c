/* The calls that are carried.
 *
 * As in the MPIs themselves, an argument that is wrong on its face is reported
 * before anything is sent, and leaves the communicator usable.
 */
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "dropin.h"

/* Packing room up to this size is kept for the next call. */
enum { SCRATCH_KEPT = 128 << 20 };

/* The data for one peer, or in MPI_Alltoall for all of them. */
struct piece {
    char *address;
    MPI_Count count;
    size_t bytes;
    struct layout layout; /* set only if bytes > 0 */
};

static inline bool needs_packing(const struct piece *piece) {
    return piece->bytes > 0 && !piece->layout.dense;
}

/* Describes count elements at buffer. The piece's earlier layout is reused if
 * same_type says that it is known. */
static inline int describe(struct piece *piece, const void *buffer, MPI_Count count,
                           MPI_Datatype type, bool same_type, MPI_Comm comm) {
    piece->address = (char *)buffer;
    piece->count = count;
    piece->bytes = 0;
    if (count == 0)
        return MPI_SUCCESS;
    if (count < 0)
        return raise_error(comm, MPI_ERR_COUNT, "a count is negative");
    if (!same_type && !find_layout(type, &piece->layout))
        return raise_error(comm, MPI_ERR_TYPE, "a datatype is not valid");
    MPI_Count bytes;
    if (__builtin_mul_overflow(count, piece->layout.size, &bytes) || bytes > (MPI_Count)1 << 48)
        return raise_error(comm, MPI_ERR_COUNT, "a count is larger than memory");
    piece->bytes = (size_t)bytes;
    return MPI_SUCCESS;
}

static inline bool is_address(const void *buffer) { return buffer && buffer != MPI_IN_PLACE; }

static inline int check_address(const struct piece *piece, MPI_Comm comm) {
    if (piece->address == MPI_IN_PLACE)
        return raise_error(comm, MPI_ERR_BUFFER, "the receive buffer is MPI_IN_PLACE");
    if (piece->bytes > 0 && !piece->address && piece->layout.true_lb == 0)
        return raise_error(comm, MPI_ERR_BUFFER, "a buffer is NULL but its count is not 0");
    return MPI_SUCCESS;
}

static int convert_piece(enum direction direction, const struct piece *piece, char *packed,
                         MPI_Comm comm) {
    return convert(direction, piece->address, piece->count, &piece->layout, packed, comm);
}

static inline int outcome(struct link *link, int weft_code, MPI_Comm comm) {
    if (weft_code == WEFT_SUCCESS)
        return MPI_SUCCESS;
    link->failed = true;
    return raise_weft_error(comm, weft_code);
}

static int out_of_memory(struct link *link, MPI_Comm comm) {
    const char *cause = "no memory to pack a datatype";
    weft_abort(cause, link->weft);
    return outcome(link, weft_set_error(WEFT_ERR_MEMORY, cause), comm);
}

/* ---- MPI_Alltoall ---- */

static int alltoall_packed(struct link *link, const struct piece *send, const struct piece *recv,
                           MPI_Comm comm) {
    bool packs = needs_packing(send), unpacks = needs_packing(recv);
    char *room = scratch_reserve(link, (packs + unpacks) * recv->bytes);
    if (!room)
        return out_of_memory(link, comm);
    char *from = packs ? room : send->address;
    char *to = unpacks ? room + packs * recv->bytes : recv->address;

    int code = packs ? convert_piece(PACK, send, from, comm) : MPI_SUCCESS;
    if (code == MPI_SUCCESS)
        code = outcome(link, weft_alltoall(from, to, recv->bytes / link->size, link->weft), comm);
    if (code == MPI_SUCCESS && unpacks)
        code = convert_piece(UNPACK, recv, to, comm);
    scratch_trim(link, SCRATCH_KEPT);
    return code;
}

static inline int describe_all(struct piece *piece, const void *buffer, MPI_Count count,
                               MPI_Datatype type, int ranks, MPI_Comm comm) {
    MPI_Count total;
    if (__builtin_mul_overflow(count, ranks, &total))
        return raise_error(comm, MPI_ERR_COUNT, "a count is larger than memory");
    int code = describe(piece, buffer, total, type, false, comm);
    return code != MPI_SUCCESS ? code : check_address(piece, comm);
}

static int refuse_sizes(size_t sent, size_t expected, MPI_Comm comm) {
    char cause[128];
    snprintf(cause, sizeof cause, "Alltoall: this rank sends blocks of %zu bytes but expects %zu",
             sent, expected);
    return raise_error(comm, MPI_ERR_TRUNCATE, cause);
}

static int alltoall_any(struct link *link, const void *sendbuf, MPI_Count sendcount,
                        MPI_Datatype sendtype, void *recvbuf, MPI_Count recvcount,
                        MPI_Datatype recvtype, MPI_Comm comm) {
    struct piece send, recv;
    if (sendbuf == MPI_IN_PLACE)
        sendbuf = recvbuf, sendcount = recvcount, sendtype = recvtype;
    int code = describe_all(&send, sendbuf, sendcount, sendtype, link->size, comm);
    if (code == MPI_SUCCESS)
        code = describe_all(&recv, recvbuf, recvcount, recvtype, link->size, comm);
    if (code != MPI_SUCCESS)
        return code;
    if (send.bytes != recv.bytes)
        return refuse_sizes(send.bytes / link->size, recv.bytes / link->size, comm);
    if (needs_packing(&send) || needs_packing(&recv))
        return alltoall_packed(link, &send, &recv, comm);
    size_t block_bytes = recv.bytes ? (size_t)(recvcount * recv.layout.size) : 0;
    return outcome(link, weft_alltoall(sendbuf, recvbuf, block_bytes, link->weft), comm);
}

/* The usual call has one predefined type and nothing else to look into. */
static inline int alltoall(struct link *link, const void *sendbuf, MPI_Count sendcount,
                           MPI_Datatype sendtype, void *recvbuf, MPI_Count recvcount,
                           MPI_Datatype recvtype, MPI_Comm comm) {
    const struct layout *layout = recall_layout(sendtype);
    if (layout && layout->dense && sendtype == recvtype && sendcount == recvcount &&
        sendcount >= 0 && sendcount <= INT_MAX && is_address(sendbuf) && is_address(recvbuf)) {
        size_t block_bytes = (size_t)(sendcount * layout->size);
        return outcome(link, weft_alltoall(sendbuf, recvbuf, block_bytes, link->weft), comm);
    }
    return alltoall_any(link, sendbuf, sendcount, sendtype, recvbuf, recvcount, recvtype, comm);
}

/* ---- MPI_Alltoallv and MPI_Alltoallw ---- */

/* The send or the receive arguments of a call. */
struct side {
    const void *buffer;
    const void *counts, *displs; /* int, or if large, MPI_Count and MPI_Aint */
    const MPI_Datatype *types;
    bool type_per_peer; /* MPI_Alltoallw, whose displacements are in bytes */
    bool large;
};

/* A walk over a side's pieces, in rank order. */
struct walk {
    const struct side *side;
    struct piece piece;
    bool has_layout;
};

static inline int visit(struct walk *walk, int peer, MPI_Comm comm) {
    const struct side *side = walk->side;
    struct piece *piece = &walk->piece;
    MPI_Count count =
        side->large ? ((const MPI_Count *)side->counts)[peer] : ((const int *)side->counts)[peer];
    MPI_Aint displ =
        side->large ? ((const MPI_Aint *)side->displs)[peer] : ((const int *)side->displs)[peer];
    MPI_Datatype type = side->types[side->type_per_peer ? peer : 0];

    int code = describe(piece, side->buffer, count, type,
                        walk->has_layout && piece->layout.type == type, comm);
    if (code != MPI_SUCCESS || count == 0)
        return code;
    walk->has_layout = true;
    uintptr_t unit = side->type_per_peer ? 1 : (uintptr_t)piece->layout.extent;
    if (side->buffer == MPI_IN_PLACE || !side->type_per_peer || displ == 0)
        code = check_address(piece, comm);
    piece->address = (char *)((uintptr_t)side->buffer + (uintptr_t)displ * unit);
    return code;
}

/* Lists a side's blocks. Those that need packing get no address yet, and their
 * bytes are added to *packed. */
static inline int list_blocks(const struct side *side, weft_block *blocks, int ranks,
                              size_t *packed, MPI_Comm comm) {
    if (!side->counts || !side->displs || !side->types)
        return raise_error(comm, MPI_ERR_ARG, "an array of counts, displacements or types is NULL");
    struct walk walk = {.side = side};
    for (int peer = 0; peer < ranks; peer++) {
        int code = visit(&walk, peer, comm);
        if (code != MPI_SUCCESS)
            return code;
        bool later = needs_packing(&walk.piece);
        blocks[peer] = (weft_block){later ? NULL : walk.piece.address, walk.piece.bytes};
        if (later && __builtin_add_overflow(*packed, walk.piece.bytes, packed))
            return raise_error(comm, MPI_ERR_COUNT, "the counts are larger than memory");
    }
    return MPI_SUCCESS;
}

static int convert_blocks(enum direction direction, const struct side *side,
                          const weft_block *blocks, int ranks, MPI_Comm comm) {
    struct walk walk = {.side = side};
    int code = MPI_SUCCESS;
    for (int peer = 0; peer < ranks && code == MPI_SUCCESS; peer++) {
        code = visit(&walk, peer, comm);
        if (code == MPI_SUCCESS && needs_packing(&walk.piece))
            code = convert_piece(direction, &walk.piece, blocks[peer].data, comm);
    }
    return code;
}

/* MPI_Alltoallv travels as weft_alltoallw, but its errors should name it. */
static void blame_alltoallv(int weft_code) {
    char *cause = strdup(weft_last_error());
    if (!cause)
        return;
    for (char *name = cause; (name = strstr(name, "Alltoallw"));)
        name[strlen("Alltoall")] = 'v';
    weft_set_error(weft_code, cause);
    free(cause);
}

static inline int exchange_blocks(struct link *link, bool type_per_peer, MPI_Comm comm) {
    int weft_code = weft_alltoallw(link->blocks, link->blocks + link->size, link->weft);
    if (weft_code != WEFT_SUCCESS && !type_per_peer)
        blame_alltoallv(weft_code);
    return outcome(link, weft_code, comm);
}

static int exchange_packed(struct link *link, const struct side *send, const struct side *recv,
                           size_t packed, MPI_Comm comm) {
    weft_block *from = link->blocks, *to = from + link->size;
    char *room = scratch_reserve(link, packed);
    if (!room)
        return out_of_memory(link, comm);
    for (weft_block *block = from; block < to + link->size; block++) {
        if (!block->data) {
            block->data = room;
            room += block->bytes;
        }
    }
    int code = convert_blocks(PACK, send, from, link->size, comm);
    if (code == MPI_SUCCESS)
        code = exchange_blocks(link, recv->type_per_peer, comm);
    if (code == MPI_SUCCESS)
        code = convert_blocks(UNPACK, recv, to, link->size, comm);
    scratch_trim(link, SCRATCH_KEPT);
    return code;
}

static int exchange(struct link *link, struct side send, struct side recv, MPI_Comm comm) {
    weft_block *from = link->blocks, *to = from + link->size;
    size_t packed = 0;
    if (send.buffer == MPI_IN_PLACE)
        send = recv;
    int code = list_blocks(&send, from, link->size, &packed, comm);
    if (code == MPI_SUCCESS)
        code = list_blocks(&recv, to, link->size, &packed, comm);
    if (code != MPI_SUCCESS)
        return code;
    if (packed > 0)
        return exchange_packed(link, &send, &recv, packed, comm);
    return exchange_blocks(link, recv.type_per_peer, comm);
}

/* Lists the blocks of the usual MPI_Alltoallv, which has a predefined type and
 * nothing else to look into. Reports whether this is one. */
static inline bool list_usual_blocks(struct side side, weft_block *blocks, int ranks) {
    if (side.type_per_peer || side.large || !side.counts || !side.displs || !is_address(side.buffer))
        return false;
    const struct layout *layout = recall_layout(*side.types);
    if (!layout || !layout->dense)
        return false;
    const int *counts = side.counts, *displs = side.displs;
    size_t size = (size_t)layout->size;
    int signs = 0;
    for (int peer = 0; peer < ranks; peer++) {
        blocks[peer].data = (void *)((uintptr_t)side.buffer + (uintptr_t)displs[peer] * size);
        blocks[peer].bytes = (size_t)counts[peer] * size;
        signs |= counts[peer];
    }
    return signs >= 0;
}

/* ---- Entry points ---- */

/* MPI 4's large-count forms match the int forms on other ranks, so both go the
 * same way. */
#define ENTRY_POINTS(suffix, Count, Displ, large)                                                  \
    int MPI_Alltoall##suffix(const void *sendbuf, Count sendcount, MPI_Datatype sendtype,          \
                             void *recvbuf, Count recvcount, MPI_Datatype recvtype,                \
                             MPI_Comm comm) {                                                      \
        struct link *link;                                                                         \
        int code = find_link(comm, &link);                                                         \
        if (code != MPI_SUCCESS)                                                                   \
            return code;                                                                           \
        if (!link)                                                                                 \
            return PMPI_Alltoall##suffix(sendbuf, sendcount, sendtype, recvbuf, recvcount,         \
                                         recvtype, comm);                                          \
        return alltoall(link, sendbuf, sendcount, sendtype, recvbuf, recvcount, recvtype, comm);   \
    }                                                                                              \
    VARYING_ENTRY_POINT(Alltoallv##suffix, Count, Displ, MPI_Datatype, &, false, large)            \
    VARYING_ENTRY_POINT(Alltoallw##suffix, Count, Displ, const MPI_Datatype *, , true, large)

#define VARYING_ENTRY_POINT(name, Count, Displ, Types, address_of, type_per_peer, large)           \
    int MPI_##name(const void *sendbuf, const Count sendcounts[], const Displ sdispls[],           \
                   Types sendtypes, void *recvbuf, const Count recvcounts[],                       \
                   const Displ rdispls[], Types recvtypes, MPI_Comm comm) {                        \
        struct link *link;                                                                         \
        int code = find_link(comm, &link);                                                         \
        if (code != MPI_SUCCESS)                                                                   \
            return code;                                                                           \
        if (!link)                                                                                 \
            return PMPI_##name(sendbuf, sendcounts, sdispls, sendtypes, recvbuf, recvcounts,       \
                               rdispls, recvtypes, comm);                                          \
        struct side send = {sendbuf, sendcounts, sdispls, address_of sendtypes, type_per_peer,     \
                            large};                                                                \
        struct side recv = {recvbuf, recvcounts, rdispls, address_of recvtypes, type_per_peer,     \
                            large};                                                                \
        if (list_usual_blocks(send, link->blocks, link->size) &&                                   \
            list_usual_blocks(recv, link->blocks + link->size, link->size))                        \
            return exchange_blocks(link, type_per_peer, comm);                                     \
        return exchange(link, send, recv, comm);                                                   \
    }

ENTRY_POINTS(, int, int, false)
#if MPI_VERSION >= 4
ENTRY_POINTS(_c, MPI_Count, MPI_Aint, true)
#endif
