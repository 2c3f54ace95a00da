// An MPI program, to show that weftrun's PMI-1 is the real thing. With an argument, rank 1 aborts.
#include <mpi.h>
#include <stdio.h>

int main(int argc, char **argv) {
  int rank, size, sum;
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &size);
  if (argc > 1 && rank == 1) MPI_Abort(MPI_COMM_WORLD, 9);
  MPI_Allreduce(&rank, &sum, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
  if (sum == size * (size - 1) / 2) printf("rank %d of %d\n", rank, size);
  fflush(stdout);
  return MPI_Finalize();
}
