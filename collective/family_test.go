package collective

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/weft-hpc/weft/internal/memory"
	"github.com/weft-hpc/weft/internal/settings"
)

func equal[T comparable](what string, got, want []T, err error) error {
	if err != nil {
		return err
	}
	return same(what, memory.Bytes(got), memory.Bytes(want))
}

// smallFamily checks the collectives besides Alltoall against serial loops.
func smallFamily(ctx context.Context, c *Comm) error {
	self, size := c.Rank(), c.Size()
	var errs []error
	for _, n := range []int{0, 3, 300, 1 + 256<<10/8/size} {
		vector := func(rank int) []float64 {
			v := make([]float64, n)
			for i := range v {
				v[i] = 1 / float64(1+(i+3*rank)%7) // rounding makes the order matter
			}
			return v
		}
		for how, serial := range []func(a, b float64) float64{
			Sum: func(a, b float64) float64 { return a + b }, Prod: func(a, b float64) float64 { return a * b },
			Min: func(a, b float64) float64 { return min(a, b) }, Max: func(a, b float64) float64 { return max(a, b) },
		} {
			want, got := vector(0), vector(self)
			for rank := 1; rank < size; rank++ {
				for i, value := range vector(rank) {
					want[i] = serial(want[i], value)
				}
			}
			errs = append(errs, equal("Allreduce", got, want, Allreduce(ctx, c, got, got, Op(how))))
		}

		shifted, sums := append(vector(self), 0), make([]float64, n)
		errs = append(errs, Allreduce(ctx, c, vector(self), sums, Sum), Allreduce(ctx, c, shifted[:n], shifted[1:], Sum), equal("a shifted Allreduce", shifted[1:], sums, nil))

		got := vector(self)
		errs = append(errs, equal("Bcast", got, vector(size/2), Bcast(ctx, c, got, size/2)))

		var all []float64
		for rank := range size {
			all = append(all, vector(rank)...)
		}
		got = make([]float64, n*size)
		errs = append(errs, equal("Allgather", got, all, Allgather(ctx, c, vector(self), got)))
		got = make([]float64, n*size)
		mine := got[self*n:][:copy(got[self*n:], vector(self))]
		errs = append(errs, equal("Allgather in place", got, all, Allgather(ctx, c, mine, got)))
	}

	var send, exchanged, gathered []byte
	var sendCounts, exchangedCounts, gatheredCounts []int
	for rank := range size {
		out, in, its := content(1, self, rank, (self+2*rank)%5*100), content(1, rank, self, (rank+2*self)%5*100), content(2, rank, 0, rank%3*size*100)
		send, exchanged, gathered = append(send, out...), append(exchanged, in...), append(gathered, its...)
		sendCounts, exchangedCounts, gatheredCounts = append(sendCounts, len(out)), append(exchangedCounts, len(in)), append(gatheredCounts, len(its))
	}
	got, counts, err := Exchange(ctx, c, send, sendCounts)
	errs = append(errs, equal("Exchange", got, exchanged, err), equal("its counts", counts, exchangedCounts, nil))
	got, counts, err = Allgatherv(ctx, c, content(2, self, 0, self%3*size*100))
	return errors.Join(append(errs, equal("Allgatherv", got, gathered, err), equal("its counts", counts, gatheredCounts, nil))...)
}

func TestSmallFamily(t *testing.T) {
	onEachNetwork(t, func(t *testing.T, n network) {
		for _, ranks := range []int{1, 2, 5, 8} {
			succeed(t, n(0), ranks, smallFamily)
		}
		for _, ranks := range []int{3, 7, 8} {
			succeed(t, n.with(func(s *settings.Settings) { s.Algorithm = settings.Bruck })(0), ranks, smallFamily)
		}
	})
}

func TestBarrierHoldsEveryRank(t *testing.T) {
	for ranks := 2; ranks <= 9; ranks++ {
		arrived := make([]int, ranks) // unguarded, for the race detector to judge too
		succeed(t, loopbackNetwork(uint64(ranks)), ranks, func(ctx context.Context, c *Comm) error {
			if c.Rank() == ranks/2 {
				time.Sleep(5 * time.Millisecond)
			}
			arrived[c.Rank()] = 1
			return equal("arrivals", arrived, slices.Repeat([]int{1}, ranks), c.Barrier(ctx))
		})
	}
}

func TestSplit(t *testing.T) {
	succeed(t, mixedNetwork(1), 7, func(ctx context.Context, c *Comm) error {
		part, err := c.Split(ctx, c.Rank()%3-1, -c.Rank()/4)
		if err != nil || (part == nil) != (c.Rank()%3 == 0) {
			return fmt.Errorf("rank %d got %v, %w", c.Rank(), part, err)
		}
		if part == nil {
			return nil // and closes, while the others go on
		}
		time.Sleep(10 * time.Millisecond)
		members, _, err := Allgatherv(ctx, part, []int{c.Rank()})
		if err := equal("members", members, [][]int{1: {4, 1}, 2: {5, 2}}[c.Rank()%3], err); err != nil {
			return err
		}
		if err := part.Close(); err != nil || !errors.Is(part.Barrier(ctx), ErrClosed) || c.Err() != nil {
			return fmt.Errorf("closing a part gave %w, and left the whole with %w", err, c.Err())
		}
		return nil
	})
}
