// The least that an all-to-all on one host can cost: a copy per block and a
// flag. MPI only starts the ranks and lends them shared memory.
//
//   floor direct|kernel [--touch] [--calls N] BYTES...
//
// direct writes each block into its receiver's buffer, which is shared.
// kernel pulls each block from private memory with process_vm_readv.
#include <sys/prctl.h>
#include <sys/uio.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>

#include "exchange.hpp"

class Floor {
 public:
  uint8_t *const send, *recv;

  Floor(const Job &job, const Plan &plan)
      : send(page_aligned(job.ranks * plan.largest())), job_(job), direct_(plan.method == "direct"), touch_(plan.touch) {
    const size_t bytes = job.ranks * plan.largest();
    share(direct_ ? bytes : 0);
    recv = direct_ ? segments_[job.rank]->recv() : page_aligned(bytes);
    prctl(PR_SET_PTRACER, getppid());  // under Yama, lets the launcher's other children read
  }
  Floor(const Floor &) = delete;
  ~Floor() {
    MPI_Win_free(&window_);
    std::free(send);
    if (!direct_) std::free(recv);
  }

  void resize(size_t bytes) { bytes_ = bytes; }

  void operator()() {
    if (touch_) meet();  // buffers that change between calls need a second flag
    for (int step = 0, peer = job_.rank; step < job_.ranks; step++) {
      if (direct_)
        std::memcpy(segments_[peer]->recv() + job_.rank * bytes_, send + peer * bytes_, bytes_);
      else
        pull(peer);
      if (++peer == job_.ranks) peer = 0;
    }
    meet();
  }

 private:
  struct alignas(4096) Segment {
    std::atomic<uint64_t> flag;
    alignas(128) pid_t pid;
    uint8_t *send;

    uint8_t *recv() { return reinterpret_cast<uint8_t *>(this + 1); }
  };

  void share(size_t bytes) {
    MPI_Comm host;
    int local_ranks, unit;
    MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &host);
    MPI_Comm_size(host, &local_ranks);
    if (local_ranks != job_.ranks) fail("the floors need every rank on one host");

    char *base;
    MPI_Aint size = 2 * sizeof(Segment) + bytes;  // with room to align
    MPI_Win_allocate_shared(size, 1, MPI_INFO_NULL, host, &base, &window_);
    for (int peer = 0; peer < job_.ranks; peer++) {
      MPI_Win_shared_query(window_, peer, &size, &unit, &base);
      segments_.push_back(reinterpret_cast<Segment *>(base + -reinterpret_cast<uintptr_t>(base) % sizeof(Segment)));
    }
    new (segments_[job_.rank]) Segment{{0}, getpid(), send};
    MPI_Barrier(host);
    MPI_Comm_free(&host);
  }

  void pull(int peer) {
    const iovec to{recv + peer * bytes_, bytes_}, from{segments_[peer]->send + job_.rank * bytes_, bytes_};
    if (peer == job_.rank)
      std::memcpy(to.iov_base, from.iov_base, bytes_);
    else if (process_vm_readv(segments_[peer]->pid, &to, 1, &from, 1, 0) < 0)
      fail(std::string("process_vm_readv: ") + std::strerror(errno));
  }

  void meet() {
    segments_[job_.rank]->flag.store(++meetings_, std::memory_order_release);
    for (const Segment *segment : segments_)
      while (segment->flag.load(std::memory_order_acquire) < meetings_) {
      }
  }

  const Job &job_;
  const bool direct_, touch_;
  MPI_Win window_;
  std::vector<Segment *> segments_;
  size_t bytes_ = 0;
  uint64_t meetings_ = 0;
};

int main(int argc, char **argv) {
  const Job job(argc, argv);
  const Plan plan(argc, argv);
  if (plan.method != "direct" && plan.method != "kernel") fail("the method is direct or kernel");
  run(job, plan, Floor(job, plan));
}
