// Rank is the program that the system tests run as each rank of a job:
//
//	rank [flags] SCENARIO
//
// It prints "done" and its counters on success, and otherwise the error.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"time"

	"github.com/weft-hpc/weft/collective"
)

var (
	meeting      = flag.String("meet", "", "join through this directory, with no launcher")
	myRank       = flag.Int("rank", 0, "this rank's number, with -meet")
	jobSize      = flag.Int("size", 1, "the number of ranks, with -meet or -loopback")
	loopback     = flag.Bool("loopback", false, "run all ranks in this process")
	noKernelCopy = flag.Bool("no-kernel-copy", false, "refuse process_vm_readv, as a container does")
	noNetlink    = flag.Bool("no-rdma-netlink", false, "refuse RDMA's netlink sockets, as an old kernel does")

	blockSize = flag.Int("block", 1<<20, "bytes for each peer, a multiple of 8")
	rounds    = flag.Int("rounds", 2, "how often to repeat")
	ownMemory = flag.Bool("alloc", false, "use Weft's allocator")
	register  = flag.Bool("register", false, "register ordinary memory")
	pause     = flag.Duration("pause", time.Hour, "how long the last rank computes")
	deadline  = flag.Duration("deadline", time.Hour, "how long the others wait for it")
)

type scenario = func(context.Context, *collective.Comm) error

var scenarios = map[string]scenario{
	"exchange": exchange,
	"busy":     busy,
	"await":    await,
	"poll":     poll,
	"recycle":  recycle,
	"one-way":  oneWay,

	"count-alltoalls":  workload(alltoalls).count,
	"count-transposes": workload(transposes).count,
}

func main() {
	flag.Parse()
	if err := run(context.Background(), scenarios[flag.Arg(0)]); err != nil {
		report(err)
		os.Exit(1)
	}
}

func report(err error) {
	fmt.Printf("failed (peer=%t deadline=%t): %v\n",
		errors.Is(err, collective.ErrPeer), errors.Is(err, context.DeadlineExceeded), err)
}

func run(ctx context.Context, play scenario) error {
	if play == nil {
		return fmt.Errorf("there is no scenario %q", flag.Arg(0))
	}
	body := func(ctx context.Context, comm *collective.Comm) error {
		err := play(ctx, comm)
		if err == nil {
			fmt.Printf("done transport=%s %v\n", comm.Transport(), comm.Stats())
		}
		return err
	}
	if *loopback {
		return collective.Loopback(ctx, *jobSize, body)
	}
	if *noKernelCopy {
		if err := refuseKernelCopy(); err != nil {
			return err
		}
	}
	if *noNetlink {
		if err := refuseRDMANetlink(); err != nil {
			return err
		}
	}
	comm, err := join(ctx)
	if err != nil {
		return err
	}
	if err := body(ctx, comm); err != nil {
		report(err)      // now, because tests time it
		_ = comm.Close() // must return, whatever it says
		os.Exit(1)
	}
	return comm.Close()
}

func join(ctx context.Context) (*collective.Comm, error) {
	if *meeting == "" {
		return collective.Join(ctx)
	}
	return collective.JoinWith(ctx, &directory{path: *meeting, rank: *myRank, size: *jobSize})
}
