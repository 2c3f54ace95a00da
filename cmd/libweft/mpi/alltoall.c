/* The calls that are carried.
 *
 * As in the MPIs themselves, an argument that is wrong on its face is reported
 * before anything is sent, and leaves the communicator usable.
 */
#include <stdio.h>

#include "usual.h"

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

static int out_of_memory(struct link *link, MPI_Comm comm) {
    const char *cause = "no memory to pack a datatype";
    weft.abort(cause, link->weft);
    return outcome(link, weft.set_error(WEFT_ERR_MEMORY, cause), comm);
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
        code = outcome(link, weft.alltoall(from, to, recv->bytes / link->size, link->weft), comm);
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

int carry_any_alltoall(struct link *link, const void *sendbuf, MPI_Count sendcount,
                       MPI_Datatype sendtype, void *recvbuf, MPI_Count recvcount,
                       MPI_Datatype recvtype, MPI_Comm comm) {
    struct piece send, recv;
    bool in_place = sendbuf == MPI_IN_PLACE;
    if (in_place)
        sendbuf = recvbuf, sendcount = recvcount, sendtype = recvtype;
    int code = describe_all(&send, sendbuf, sendcount, sendtype, link->size, comm);
    if (code == MPI_SUCCESS)
        code = describe_all(&recv, recvbuf, recvcount, recvtype, link->size, comm);
    if (code != MPI_SUCCESS)
        return code;
    if (send.bytes != recv.bytes)
        return refuse_sizes(send.bytes / link->size, recv.bytes / link->size, comm);
    if (in_place && link->fixed_scratch) /* or else Weft would make a copy of its own */
        send.layout.dense = false;
    size_t packed = (needs_packing(&send) + needs_packing(&recv)) * recv.bytes;
    if (link->fixed_scratch && 2 * recv.bytes > FIXED_SCRATCH_BYTES &&
        (code = agree_on_scratch(packed, comm)) != MPI_SUCCESS)
        return code;
    if (packed > 0)
        return alltoall_packed(link, &send, &recv, comm);
    size_t block_bytes = recv.bytes ? (size_t)(recvcount * recv.layout.size) : 0;
    return outcome(link, weft.alltoall(sendbuf, recvbuf, block_bytes, link->weft), comm);
}

/* ---- MPI_Alltoallv and MPI_Alltoallw ---- */

/* A walk over a side's pieces, in rank order. */
struct walk {
    const struct side *side;
    bool packs_all;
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
    piece->layout.dense &= !walk->packs_all;
    uintptr_t unit = side->type_per_peer ? 1 : (uintptr_t)piece->layout.extent;
    if (side->buffer == MPI_IN_PLACE || !side->type_per_peer || displ == 0)
        code = check_address(piece, comm);
    piece->address = (char *)((uintptr_t)side->buffer + (uintptr_t)displ * unit);
    return code;
}

/* Lists a side's blocks. Those that need packing get no address yet, and their
 * bytes are added to *packed. */
static inline int list_blocks(struct walk walk, weft_block *blocks, int ranks, size_t *packed,
                              MPI_Comm comm) {
    const struct side *side = walk.side;
    if (!side->counts || !side->displs || !side->types)
        return raise_error(comm, MPI_ERR_ARG, "an array of counts, displacements or types is NULL");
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

static int convert_blocks(enum direction direction, struct walk walk, const weft_block *blocks,
                          int ranks, MPI_Comm comm) {
    int code = MPI_SUCCESS;
    for (int peer = 0; peer < ranks && code == MPI_SUCCESS; peer++) {
        code = visit(&walk, peer, comm);
        if (code == MPI_SUCCESS && needs_packing(&walk.piece))
            code = convert_piece(direction, &walk.piece, blocks[peer].data, comm);
    }
    return code;
}

/* Lists blocks as bytes from the lowest of them, which it returns. */
static void *list_from_lowest(const weft_block *blocks, int ranks, int64_t *counts, int64_t *displs) {
    uintptr_t lowest = UINTPTR_MAX;
    for (int peer = 0; peer < ranks; peer++)
        if (blocks[peer].bytes > 0 && (uintptr_t)blocks[peer].data < lowest)
            lowest = (uintptr_t)blocks[peer].data;
    for (int peer = 0; peer < ranks; peer++) {
        counts[peer] = (int64_t)blocks[peer].bytes;
        displs[peer] = (int64_t)((uintptr_t)blocks[peer].data - lowest);
    }
    return lowest == UINTPTR_MAX ? NULL : (void *)lowest;
}

/* Each call travels as Weft's of the same name, so that its errors name it. */
static int exchange_blocks(struct link *link, bool type_per_peer, MPI_Comm comm) {
    int ranks = link->size;
    if (type_per_peer)
        return exchange_typed_blocks(link, comm);
    int64_t *from = link->lists, *to = from + 2 * ranks;
    void *send = list_from_lowest(link->blocks, ranks, from, from + ranks);
    void *recv = list_from_lowest(link->blocks + ranks, ranks, to, to + ranks);
    return exchange_lists(link, send, recv, comm);
}

static int exchange_packed(struct link *link, struct walk send, struct walk recv, size_t packed,
                           MPI_Comm comm) {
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
        code = exchange_blocks(link, recv.side->type_per_peer, comm);
    if (code == MPI_SUCCESS)
        code = convert_blocks(UNPACK, recv, to, link->size, comm);
    scratch_trim(link, SCRATCH_KEPT);
    return code;
}

int carry_any_sides(struct link *link, const struct side *sent, const struct side *received,
                    MPI_Comm comm) {
    struct walk send = {.side = sent}, recv = {.side = received};
    weft_block *from = link->blocks, *to = from + link->size;
    size_t packed = 0;
    if (send.side->buffer == MPI_IN_PLACE)
        send = (struct walk){.side = recv.side, .packs_all = link->fixed_scratch};
    int code = list_blocks(send, from, link->size, &packed, comm);
    if (code == MPI_SUCCESS)
        code = list_blocks(recv, to, link->size, &packed, comm);
    if (code == MPI_SUCCESS && link->fixed_scratch)
        code = agree_on_scratch(packed, comm);
    if (code != MPI_SUCCESS)
        return code;
    if (packed > 0)
        return exchange_packed(link, send, recv, packed, comm);
    return exchange_blocks(link, recv.side->type_per_peer, comm);
}
