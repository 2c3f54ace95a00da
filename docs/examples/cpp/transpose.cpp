// Reverses a ring of neurons, each joined to the next by two synapses.
#include <cstdio>
#include <weft.hpp>

static int fail() {
    std::fprintf(stderr, "weft: %s\n", weft_last_error());
    return 1;
}

int main() {
    weft_comm *comm;
    if (weft_init(&comm))
        return fail();
    int rank = weft_rank(comm), size = weft_size(comm);

    // Each rank holds one row, of one cell, of two values.
    int *counts = new int[1]{1};
    int *displs = new int[1]{(rank + 1) % size};
    int *cell_counts = new int[1]{2};
    int *values = new int[2]{10 * rank, 10 * rank + 1};
    if (weft::Transpose(1, values, counts, displs, cell_counts, comm))
        return fail();
    std::printf("%d is reached from %d by %d and %d\n", rank, displs[0], values[0], values[1]);

    delete[] counts;
    delete[] displs;
    delete[] cell_counts;
    delete[] values;
    return weft_finalize(comm) ? fail() : 0;
}
