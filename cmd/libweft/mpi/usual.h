/* The usual call, which has predefined types and nothing else to look into. It
 * takes a few hundred nanoseconds, so its path is inline. alltoall.c has the rest.
 */
#ifndef USUAL_H
#define USUAL_H

#include <limits.h>

#include "dropin.h"

INLINE bool is_address(const void *buffer) { return buffer && buffer != MPI_IN_PLACE; }

INLINE int outcome(struct link *link, int weft_code, MPI_Comm comm) {
    if (weft_code == WEFT_SUCCESS)
        return MPI_SUCCESS;
    link->failed = true;
    return raise_weft_error(comm, weft_code);
}

INLINE int carry_alltoall(struct link *link, const void *sendbuf, MPI_Count sendcount,
                          MPI_Datatype sendtype, void *recvbuf, MPI_Count recvcount,
                          MPI_Datatype recvtype, MPI_Comm comm) {
    const struct layout *layout = recall_layout(sendtype);
    if (layout && layout->dense && sendtype == recvtype && sendcount == recvcount &&
        sendcount >= 0 && sendcount <= INT_MAX && is_address(sendbuf) && is_address(recvbuf) &&
        !link->fixed_scratch) {
        size_t block_bytes = (size_t)(sendcount * layout->size);
        return outcome(link, weft.alltoall(sendbuf, recvbuf, block_bytes, link->weft), comm);
    }
    return carry_any_alltoall(link, sendbuf, sendcount, sendtype, recvbuf, recvcount, recvtype, comm);
}

INLINE int exchange_lists(struct link *link, const void *send, void *recv, MPI_Comm comm) {
    const int64_t *from = link->lists, *to = from + 2 * link->size;
    int weft_code = weft.alltoallv(send, from, from + link->size, recv, to, to + link->size, 1,
                                   link->weft);
    return outcome(link, weft_code, comm);
}

INLINE int exchange_typed_blocks(struct link *link, MPI_Comm comm) {
    return outcome(link, weft.alltoallw(link->blocks, link->blocks + link->size, link->weft), comm);
}

INLINE bool may_be_usual(const struct side *side) {
    return side->counts && side->displs && side->types && !side->large && is_address(side->buffer);
}

/* Lists a side of MPI_Alltoallv in bytes, and reports whether it is usual. */
INLINE bool list_counts(const struct side *side, int64_t *list, int ranks) {
    const int *counts = side->counts, *displs = side->displs;
    const struct layout *layout = recall_layout(*side->types);
    if (!layout || !layout->dense)
        return false;
    int64_t size = layout->size;
    int signs = 0;
    for (int peer = 0; peer < ranks; peer++) {
        list[peer] = counts[peer] * size;
        list[ranks + peer] = displs[peer] * size;
        signs |= counts[peer] | displs[peer];
    }
    return signs >= 0;
}

/* Lists a side of MPI_Alltoallw, and reports whether it is usual. */
INLINE bool list_typed_blocks(const struct side *side, weft_block *blocks, int ranks) {
    const int *counts = side->counts, *displs = side->displs;
    for (int peer = 0; peer < ranks; peer++) {
        const struct layout *layout = recall_layout(side->types[peer]);
        if (!layout || !layout->dense || counts[peer] < 0)
            return false;
        blocks[peer].data = (char *)side->buffer + displs[peer];
        blocks[peer].bytes = (size_t)(counts[peer] * layout->size);
    }
    return true;
}

INLINE int carry_sides(struct link *link, const struct side *send, const struct side *recv,
                       MPI_Comm comm) {
    int ranks = link->size;
    if (!link->fixed_scratch && may_be_usual(send) && may_be_usual(recv)) {
        if (!recv->type_per_peer && list_counts(send, link->lists, ranks) &&
            list_counts(recv, link->lists + 2 * ranks, ranks))
            return exchange_lists(link, send->buffer, (void *)recv->buffer, comm);
        if (recv->type_per_peer && list_typed_blocks(send, link->blocks, ranks) &&
            list_typed_blocks(recv, link->blocks + ranks, ranks))
            return exchange_typed_blocks(link, comm);
    }
    return carry_any_sides(link, send, recv, comm);
}

#endif
