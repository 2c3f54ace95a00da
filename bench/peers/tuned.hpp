// "tuned": a transposer written for speed on MPI. One sequential pass packs
// what leaves the rank, and one counting sort with prefetching places every
// cell. A rank's own cells are never packed or sent, counting overlaps the
// transfer, and all buffers are reused and on huge pages.
#pragma once

#include <array>
#include <utility>

#include "matrix.hpp"

template <class T>
class Tuned {
 public:
  explicit Tuned(const Job &job) : job_(job), outgoing_(job.ranks), incoming_(job.ranks) {}

  void operator()(Matrix<T> &m) {
    const std::vector<int> rows = gather_offsets(job_, m.counts.size());
    const std::vector<int> columns = output_offsets(job_, m, rows);
    first_ = columns[job_.rank];
    cursors_.resize(columns[job_.rank + 1] - first_);
    m.plain ? transpose<true>(m, rows[job_.rank], columns) : transpose<false>(m, rows[job_.rank], columns);
    out_.plain = m.plain;
    out_.by_bytes = m.by_bytes;
    std::swap(m, out_);
  }

 private:
  // Columns are sorted, so the cells of one row for one rank are consecutive.
  struct Run {
    int row, cells;
    uint32_t first_cell, first_value;
  };
  struct Parcel : Matrix<T> {
    Array<Run> runs;
  };
  struct Cursor {
    uint32_t cell, value;
  };
  static constexpr size_t kLookahead = 16;

  template <bool kPlain>
  void transpose(const Matrix<T> &m, int first_row, const std::vector<int> &columns) {
    pack<kPlain>(m, first_row, columns);
    start_exchange<kPlain>();
    std::fill(cursors_.begin(), cursors_.end(), Cursor{});
    const Array<Run> &own = outgoing_[job_.rank].runs;
    count<kPlain>(own, m);
    MPI_Waitall(requests_.size(), requests_.data(), MPI_STATUSES_IGNORE);
    for (const Parcel &parcel : incoming_) count<kPlain>(parcel.runs, parcel);
    lay_out<kPlain>();
    for (int peer = 0; peer < job_.ranks; peer++)
      peer == job_.rank ? place<kPlain>(own, m) : place<kPlain>(incoming_[peer].runs, incoming_[peer]);
  }

  template <bool kPlain>
  void pack(const Matrix<T> &m, int row, const std::vector<int> &columns) {
    for (Parcel &parcel : outgoing_) resize<kPlain>(parcel, {});
    uint32_t cell = 0, value = 0;
    for (const int cells_in_row : m.counts) {
      const uint32_t row_end = cell + cells_in_row;
      for (int owner = 0; cell < row_end;) {
        while (m.columns[cell] >= columns[owner + 1]) owner++;
        Run run{row, 0, cell, value};
        for (const int limit = columns[owner + 1]; cell < row_end && m.columns[cell] < limit; cell++)
          value += kPlain ? 1 : m.cell_counts[cell];
        run.cells = cell - run.first_cell;
        Parcel &parcel = outgoing_[owner];
        if (owner != job_.rank) {
          const Run source = run;
          run.first_cell = parcel.columns.size();
          run.first_value = parcel.values.size();
          parcel.columns.append(&m.columns[source.first_cell], run.cells);
          if (!kPlain) parcel.cell_counts.append(&m.cell_counts[source.first_cell], run.cells);
          parcel.values.append(&m.values[source.first_value], value - source.first_value);
        }
        parcel.runs.append(&run, 1);
      }
      row++;
    }
  }

  using Sizes = std::array<uint64_t, 3>;  // runs, cells, values

  template <bool kPlain>
  static void resize(Parcel &parcel, const Sizes &sizes) {
    parcel.runs.resize(sizes[0]);
    parcel.columns.resize(sizes[1]);
    parcel.cell_counts.resize(kPlain ? 0 : sizes[1]);
    parcel.values.resize(sizes[2]);
  }

  template <bool kPlain>
  void start_exchange() {
    std::vector<Sizes> sent, received(job_.ranks);
    for (const Parcel &parcel : outgoing_) sent.push_back({parcel.runs.size(), parcel.columns.size(), parcel.values.size()});
    MPI_Alltoall(sent.data(), 3, MPI_UINT64_T, received.data(), 3, MPI_UINT64_T, MPI_COMM_WORLD);
    requests_.clear();
    for (int step = 1; step < job_.ranks; step++) {
      const int to = (job_.rank + step) % job_.ranks, from = (job_.rank - step + job_.ranks) % job_.ranks;
      resize<kPlain>(incoming_[from], received[from]);
      post(outgoing_[to].runs, to, incoming_[from].runs, from);
      post(outgoing_[to].columns, to, incoming_[from].columns, from);
      if (!kPlain) post(outgoing_[to].cell_counts, to, incoming_[from].cell_counts, from);
      post(outgoing_[to].values, to, incoming_[from].values, from);
    }
  }

  template <class Item>
  void post(const Array<Item> &send, int to, Array<Item> &recv, int from) {
    MPI_Irecv(recv.data(), recv.size(), datatype<Item>(), from, 0, MPI_COMM_WORLD, &requests_.emplace_back());
    MPI_Isend(send.data(), send.size(), datatype<Item>(), to, 0, MPI_COMM_WORLD, &requests_.emplace_back());
  }

  template <bool kPlain>
  void count(const Array<Run> &runs, const Matrix<T> &from) {
    const int first = first_;
    for (const Run run : runs)
      for (size_t cell = run.first_cell, end = cell + run.cells; cell < end; cell++) {
        Cursor &total = cursors_[from.columns[cell] - first];
        total.cell++;
        if (!kPlain) total.value += from.cell_counts[cell];
      }
  }

  // Sizes the output and turns each column's totals into its starting place.
  template <bool kPlain>
  void lay_out() {
    out_.counts.resize(cursors_.size());
    Cursor next{};
    for (size_t row = 0; row < cursors_.size(); row++) {
      const Cursor total = std::exchange(cursors_[row], next);
      out_.counts[row] = total.cell;
      next = {next.cell + total.cell, next.value + total.value};
    }
    out_.columns.resize(next.cell);
    out_.cell_counts.resize(kPlain ? 0 : next.cell);
    out_.values.resize(kPlain ? next.cell : next.value);
  }

  template <bool kPlain>
  void place(const Array<Run> &runs, const Matrix<T> &from) {
    const int first = first_;
    for (const Run run : runs) {
      const T *values = &from.values[run.first_value];
      for (size_t cell = run.first_cell, end = cell + run.cells; cell < end; cell++) {
        const size_t ahead = from.columns[std::min(cell + kLookahead, from.columns.size() - 1)] - first;
        const Cursor soon = cursors_[std::min(ahead, cursors_.size() - 1)];
        __builtin_prefetch(out_.columns.data() + soon.cell, 1);
        __builtin_prefetch(out_.values.data() + (kPlain ? soon.cell : soon.value), 1);
        if (!kPlain) __builtin_prefetch(out_.cell_counts.data() + soon.cell, 1);

        Cursor &cursor = cursors_[from.columns[cell] - first];
        const uint32_t at = cursor.cell++;
        out_.columns[at] = run.row;
        if (kPlain) {
          out_.values[at] = *values++;
          continue;
        }
        const int length = out_.cell_counts[at] = from.cell_counts[cell];
        std::copy_n(values, length, out_.values.data() + cursor.value);
        values += length;
        cursor.value += length;
      }
    }
  }

  const Job &job_;
  std::vector<Parcel> outgoing_, incoming_;
  std::vector<MPI_Request> requests_;
  int first_ = 0;  // the first row of the transpose that this rank gets
  Array<Cursor> cursors_;
  Matrix<T> out_;
};
