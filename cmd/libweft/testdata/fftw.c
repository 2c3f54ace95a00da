/* Prints a digest of a 2-D transform, whose all-to-alls are FFTW's own. */
#include <fftw3-mpi.h>

#include "check.h"

int main(int argc, char **argv) {
    enum { ROWS = 250, COLS = 192 }; /* 250 does not divide by 4, so blocks are uneven */
    MPI_Init(&argc, &argv);
    fftw_mpi_init();
    ptrdiff_t rows, first;
    ptrdiff_t length = fftw_mpi_local_size_2d(ROWS, COLS, MPI_COMM_WORLD, &rows, &first);
    fftw_complex *in = fftw_alloc_complex(length), *out = fftw_alloc_complex(length);
    fftw_plan plan = fftw_mpi_plan_dft_2d(ROWS, COLS, in, out, MPI_COMM_WORLD, FFTW_FORWARD,
                                          FFTW_ESTIMATE | FFTW_DESTROY_INPUT);
    uint64_t state = first, digest = 0, word;
    for (ptrdiff_t i = 0; i < rows * COLS; i++)
        in[i][0] = below(&state, 1000), in[i][1] = below(&state, 1000);
    fftw_execute(plan);
    for (ptrdiff_t i = 0; i < 2 * rows * COLS; i++) {
        memcpy(&word, (double *)out + i, sizeof word);
        digest ^= word;
        digest = next_random(&digest);
    }
    printf("rows from %td: %016llx\n", first, (unsigned long long)digest);
    fftw_destroy_plan(plan);
    MPI_Finalize();
}
