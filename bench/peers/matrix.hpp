// One rank's rows of a square XCSR matrix, in the paper's four arrays.
#pragma once

#include <sys/mman.h>

#include <numeric>

#include "common.hpp"

// An array that is never zeroed and keeps its pages when it shrinks.
template <class T>
class Array {
 public:
  Array() = default;
  Array(Array &&other) noexcept { *this = std::move(other); }
  Array &operator=(Array &&other) noexcept {
    std::swap(data_, other.data_);
    std::swap(size_, other.size_);
    std::swap(mapped_, other.mapped_);
    return *this;
  }
  ~Array() {
    if (data_) munmap(data_, mapped_);
  }

  size_t size() const { return size_; }
  T *data() const { return data_; }
  T *begin() const { return data_; }
  T *end() const { return data_ + size_; }
  T &operator[](size_t i) const { return data_[i]; }

  void resize(size_t size) {
    if (size * sizeof(T) > mapped_) grow(2 * size * sizeof(T));
    size_ = size;
  }

  void append(const T *values, size_t count) {
    resize(size_ + count);
    std::copy_n(values, count, end() - count);
  }

 private:
  void grow(size_t bytes) {
    constexpr size_t kHugePage = 2 << 20;
    bytes += -bytes % kHugePage;
    void *memory = data_ ? mremap(data_, mapped_, bytes, MREMAP_MAYMOVE)
                         : mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED) fail("out of memory");
    madvise(memory, bytes, MADV_HUGEPAGE);
    data_ = static_cast<T *>(memory);
    mapped_ = bytes;
  }

  T *data_ = nullptr;
  size_t size_ = 0, mapped_ = 0;
};

template <class T>
struct Matrix {
  bool plain = false;     // one value per cell, and no cell_counts
  bool by_bytes = false;  // the transpose's rows are shared out by bytes
  Array<int> counts, columns, cell_counts;
  Array<T> values;

  int values_in(size_t cell) const { return plain ? 1 : cell_counts[cell]; }
  size_t bytes() const {
    return (counts.size() + columns.size() + cell_counts.size()) * sizeof(int) + values.size() * sizeof(T);
  }
};

// Each rank's first row, and last the number of rows.
inline std::vector<int> gather_offsets(const Job &job, int rows) {
  std::vector<int> offsets(job.ranks + 1);
  MPI_Allgather(&rows, 1, MPI_INT, &offsets[1], 1, MPI_INT, MPI_COMM_WORLD);
  std::partial_sum(offsets.begin(), offsets.end(), offsets.begin());
  return offsets;
}

// Each rank's first row of the transpose: as now, or cut from a histogram of bytes.
template <class T>
std::vector<int> output_offsets(const Job &job, const Matrix<T> &m, std::vector<int> offsets) {
  if (!m.by_bytes) return offsets;
  const int64_t width = offsets.back();
  int shift = 0;
  while (width >> shift > 1 << 16) shift++;
  std::vector<int64_t> bytes((width >> shift) + 1);
  for (size_t cell = 0; cell < m.columns.size(); cell++)
    bytes[m.columns[cell] >> shift] += 2 * sizeof(int) + m.values_in(cell) * sizeof(T);
  MPI_Allreduce(MPI_IN_PLACE, bytes.data(), bytes.size(), MPI_INT64_T, MPI_SUM, MPI_COMM_WORLD);
  std::partial_sum(bytes.begin(), bytes.end(), bytes.begin());
  for (int rank = 1; rank < job.ranks; rank++) {
    const auto last = std::lower_bound(bytes.begin(), bytes.end(), bytes.back() / job.ranks * rank);
    offsets[rank] = std::min((last - bytes.begin() + 1) << shift, width);
  }
  return offsets;
}

// Counting in elements, not bytes, keeps MPI's int counts in range.
template <class T>
MPI_Datatype datatype() {
  static const MPI_Datatype type = [] {
    MPI_Datatype made;
    MPI_Type_contiguous(sizeof(T), MPI_BYTE, &made);
    MPI_Type_commit(&made);
    return made;
  }();
  return type;
}
