package collective

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"github.com/weft-hpc/weft/internal/settings"
)

// costOf returns what a rank's counters gain in calls of Alltoall.
func costOf(ctx context.Context, c *Comm, calls int, send, recv []byte) (Stats, error) {
	before := c.Stats()
	for range calls {
		if err := Alltoall(ctx, c, send, recv); err != nil {
			return Stats{}, err
		}
	}
	s := c.Stats()
	return Stats{
		Messages: s.Messages - before.Messages, WorkRequests: s.WorkRequests - before.WorkRequests,
		CopiedBytes: s.CopiedBytes - before.CopiedBytes, DirectBytes: s.DirectBytes - before.DirectBytes,
		Registrations: s.Registrations - before.Registrations,
	}, nil
}

func countedCosts(ctx context.Context, c *Comm) error {
	const calls, large = 20, 1 << 20
	size, peers := c.Size(), int64(c.Size()-1)
	for _, small := range []int{8, 2048} {
		cost, err := costOf(ctx, c, calls, make([]byte, small*size), make([]byte, small*size))
		if err != nil || cost.WorkRequests != calls*peers {
			return errors.Join(err, fmt.Errorf("blocks of %d bytes cost %v", small, cost))
		}
	}
	own, err := Alloc[byte](c, 2*large*size)
	if err != nil {
		return err
	}
	cost, err := costOf(ctx, c, 1, own[:large*size], own[large*size:])
	if err != nil || cost.CopiedBytes != 0 || cost.Registrations != 0 || cost.DirectBytes != large*peers {
		return errors.Join(err, fmt.Errorf("large blocks in Weft's buffers cost %v", cost))
	}
	return Free(c, own)
}

func TestCountedCosts(t *testing.T) {
	succeed(t, loopbackNetwork(0), 4, countedCosts)
	succeed(t, sharedNetwork(0), 4, countedCosts)
}

func TestAlgorithmChoice(t *testing.T) {
	for algorithm, messages := range map[string]int64{settings.Auto: 7, settings.Pairwise: 69} {
		o := network(loopbackNetwork).with(func(s *settings.Settings) { s.Algorithm = algorithm })(0)
		succeed(t, o, 70, func(ctx context.Context, c *Comm) error {
			var buf, want []byte
			for rank := range c.Size() {
				buf, want = append(buf, content(0, c.Rank(), rank, 5)...), append(want, content(0, rank, c.Rank(), 5)...)
			}
			cost, err := costOf(ctx, c, 1, buf, buf)
			if cost.Messages != messages {
				return fmt.Errorf("%s sent %d messages", algorithm, cost.Messages)
			}
			return equal(algorithm, buf, want, err)
		})
	}
}

func testNoAllocations(t *testing.T, n network, ranks int, blocks ...int) {
	const calls = 50
	for _, block := range blocks {
		succeed(t, n(0), ranks, func(ctx context.Context, c *Comm) error {
			send, recv, counts, sums := make([]byte, ranks*block), make([]byte, ranks*block), slices.Repeat([]int{block}, ranks), []int{1}
			displs, _ := scatterBlocks(rand.New(rand.NewPCG(1, 1)), counts, true)
			sendBlocks := blocksOf(send, counts, displs)
			slices.Reverse(displs)
			recvBlocks := blocksOf(recv, counts, displs)
			fewest := uint64(math.MaxUint64)
			for range 3 { // the first warms up, and the runtime allocates now and then
				var before, after runtime.MemStats
				runtime.ReadMemStats(&before)
				for range calls {
					if err := errors.Join(Alltoall(ctx, c, send, recv), Alltoall(ctx, c, recv, recv), c.Barrier(ctx),
						Alltoallv(ctx, c, send, counts, nil, recv, counts, nil), Alltoallw(ctx, c, sendBlocks, recvBlocks),
						Allgather(ctx, c, send[:block], recv), Bcast(ctx, c, send, 0), Allreduce(ctx, c, sums, sums, Max)); err != nil {
						return err
					}
				}
				runtime.ReadMemStats(&after)
				fewest = min(fewest, after.Mallocs-before.Mallocs)
			}
			if fewest >= calls/2 {
				return fmt.Errorf("%d allocations in %d rounds with blocks of %d bytes", fewest, calls, block)
			}
			return nil
		})
	}
}

func TestNoAllocationsOnceWarm(t *testing.T) {
	onEachNetwork(t, func(t *testing.T, n network) {
		testNoAllocations(t, n, 2, 8, 600_000)
		testNoAllocations(t, n, 5, 8, 20_000)
	})
}
