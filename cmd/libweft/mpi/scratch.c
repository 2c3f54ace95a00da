/* Room for the blocks whose datatypes have to be packed. */
#include <stdlib.h>

#include "dropin.h"

/* From this size on, Weft's own memory repays the system calls that it costs. */
enum { WORTH_SHARING = 64 << 10 };

int agree_on_scratch(size_t bytes, MPI_Comm comm) {
    int too_large = bytes > FIXED_SCRATCH_BYTES;
    int code = mpi.Allreduce(MPI_IN_PLACE, &too_large, 1, MPI_INT, MPI_MAX, comm);
    if (code != MPI_SUCCESS || !too_large)
        return code;
    note_reason("they needed a large copy, for a datatype or MPI_IN_PLACE, under a limit on "
                "memory; lift it with \"ulimit -v unlimited\" and \"ulimit -d unlimited\"");
    return PASS_ON;
}

char *scratch_reserve(struct link *link, size_t bytes) {
    struct scratch *scratch = &link->scratch;
    if (bytes <= scratch->bytes)
        return scratch->data;
    if (bytes < scratch->bytes + scratch->bytes / 2)
        bytes = scratch->bytes + scratch->bytes / 2;
    scratch_trim(link, 0);

    void *data = NULL;
    scratch->from_weft = !link->fixed_scratch && bytes >= WORTH_SHARING &&
                         weft.alloc(bytes, link->weft, &data) == WEFT_SUCCESS;
    scratch->data = scratch->from_weft ? data : malloc(bytes);
    scratch->bytes = scratch->data ? bytes : 0;
    return scratch->data;
}

void scratch_trim(struct link *link, size_t keep) {
    struct scratch *scratch = &link->scratch;
    if (scratch->bytes <= keep)
        return;
    if (scratch->from_weft)
        weft.free(scratch->data, link->weft);
    else
        free(scratch->data);
    *scratch = (struct scratch){0};
}
