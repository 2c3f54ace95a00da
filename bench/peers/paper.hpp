// "paper": LocalTranspose then ViewSwap as Magalhães and Schürmann describe
// them, with five collectives and two comparison sorts. It is written from the
// text and is not the authors' code. It keeps its buffers between calls.
#pragma once

#include <type_traits>

#include "matrix.hpp"

template <class T>
class Paper {
 public:
  explicit Paper(const Job &job) : job_(job) {}

  void operator()(Matrix<T> &m) {
    const std::vector<int> rows = gather_offsets(job_, m.counts.size());
    const std::vector<int> columns = output_offsets(job_, m, rows);

    cells_.clear();
    for (size_t row = 0, cell = 0; row < m.counts.size(); row++)
      for (int i = 0; i < m.counts[row]; i++, cell++)
        cells_.push_back({m.columns[cell], rows[job_.rank] + int(row), m.values_in(cell)});
    sort(cells_, m.values, values_);

    std::vector<int> cells_for(job_.ranks), values_for(job_.ranks);
    int owner = 0;
    for (const Cell &cell : cells_) {
      while (cell.row >= columns[owner + 1]) owner++;
      cells_for[owner]++;
      values_for[owner] += cell.values;
    }
    exchange(cells_, cells_for, received_cells_);
    exchange(values_, values_for, received_values_);

    sort(received_cells_, received_values_, m.values);
    store(received_cells_, columns[job_.rank], columns[job_.rank + 1], m);
  }

 private:
  struct Cell {
    int row, column, values;
  };
  struct Entry {
    uint64_t row_and_column;
    uint32_t values, first_value;

    bool operator<(const Entry &other) const { return row_and_column < other.row_and_column; }
  };

  // Orders cells by row, then column, and copies their values in that order.
  void sort(std::vector<Cell> &cells, const Array<T> &values, Array<T> &sorted) {
    order_.clear();
    uint32_t first = 0;
    for (const Cell &cell : cells) {
      order_.push_back({uint64_t(cell.row) << 32 | cell.column, uint32_t(cell.values), first});
      first += cell.values;
    }
    std::sort(order_.begin(), order_.end());
    sorted.resize(values.size());
    T *next = sorted.data();
    for (size_t i = 0; i < cells.size(); i++) {
      const Entry &entry = order_[i];
      cells[i] = {int(entry.row_and_column >> 32), int(entry.row_and_column), int(entry.values)};
      next = std::copy_n(values.data() + entry.first_value, entry.values, next);
    }
  }

  // An Alltoall of the counts, then an Alltoallv of the items.
  template <class Items>
  void exchange(const Items &send, const std::vector<int> &send_counts, Items &recv) const {
    std::vector<int> recv_counts(job_.ranks), send_displs(job_.ranks + 1), recv_displs(job_.ranks + 1);
    MPI_Alltoall(send_counts.data(), 1, MPI_INT, recv_counts.data(), 1, MPI_INT, MPI_COMM_WORLD);
    std::partial_sum(send_counts.begin(), send_counts.end(), send_displs.begin() + 1);
    std::partial_sum(recv_counts.begin(), recv_counts.end(), recv_displs.begin() + 1);
    recv.resize(recv_displs.back());
    const MPI_Datatype item = datatype<std::decay_t<decltype(recv[0])>>();
    MPI_Alltoallv(send.data(), send_counts.data(), send_displs.data(), item,
                  recv.data(), recv_counts.data(), recv_displs.data(), item, MPI_COMM_WORLD);
  }

  static void store(const std::vector<Cell> &cells, int first_row, int end_row, Matrix<T> &m) {
    m.counts.resize(end_row - first_row);
    std::fill(m.counts.begin(), m.counts.end(), 0);
    m.columns.resize(cells.size());
    m.cell_counts.resize(m.plain ? 0 : cells.size());
    for (size_t i = 0; i < cells.size(); i++) {
      m.counts[cells[i].row - first_row]++;
      m.columns[i] = cells[i].column;
      if (!m.plain) m.cell_counts[i] = cells[i].values;
    }
  }

  const Job &job_;
  std::vector<Cell> cells_, received_cells_;
  std::vector<Entry> order_;
  Array<T> values_, received_values_;
};
