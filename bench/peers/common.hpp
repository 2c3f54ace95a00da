// What every peer needs: its place in the job, a way to fail, and a median.
#pragma once

#define OMPI_SKIP_MPICXX 1
#define MPICH_SKIP_MPICXX 1
#include <mpi.h>

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string>
#include <vector>

struct Job {
  int rank, ranks;

  Job(int &argc, char **&argv) {
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  }
  Job(const Job &) = delete;
  ~Job() { MPI_Finalize(); }
};

[[noreturn]] inline void fail(const std::string &cause) {
  std::fprintf(stderr, "peer: %s\n", cause.c_str());
  MPI_Abort(MPI_COMM_WORLD, 1);
  std::abort();
}

// The median, over repeats, of the time that the slowest rank took.
inline double median_of_slowest(std::vector<double> times) {
  const size_t n = times.size();
  MPI_Allreduce(MPI_IN_PLACE, times.data(), n, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
  std::sort(times.begin(), times.end());
  return (times[(n - 1) / 2] + times[n / 2]) / 2;
}
