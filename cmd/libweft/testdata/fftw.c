/* Prints digests of two transposes by FFTW, whose all-to-alls are its own. */
#include <fftw3-mpi.h>

#include "check.h"

static void transpose(ptrdiff_t rows, ptrdiff_t cols) {
    ptrdiff_t my_rows, first_row, my_cols, first_col;
    ptrdiff_t length = fftw_mpi_local_size_2d_transposed(rows, cols, MPI_COMM_WORLD, &my_rows,
                                                         &first_row, &my_cols, &first_col);
    double *in = fftw_alloc_real(length), *out = fftw_alloc_real(length);
    fftw_plan plan = fftw_mpi_plan_transpose(rows, cols, in, out, MPI_COMM_WORLD,
                                             FFTW_ESTIMATE | FFTW_DESTROY_INPUT);
    for (ptrdiff_t i = 0; i < my_rows * cols; i++)
        in[i] = first_row * cols + i;
    fftw_execute(plan);

    uint64_t digest = 0;
    for (ptrdiff_t i = 0; i < my_cols * rows; i++) {
        CHECK(out[i] == i % rows * cols + first_col + i / rows);
        digest ^= (uint64_t)out[i];
        digest = next_random(&digest);
    }
    printf("%td rows, from column %td: %016llx\n", rows, first_col, (unsigned long long)digest);
    fflush(stdout);
    fftw_destroy_plan(plan);
    fftw_free(in);
    fftw_free(out);
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    fftw_mpi_init();
    transpose(256, 192); /* on 4 ranks, MPI_Alltoall */
    transpose(250, 192); /* uneven blocks: MPI_Alltoallv */
    MPI_Finalize();
}
