package harness

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/weft-hpc/weft/collective"
)

// Batches is the number of timed batches of calls at each size. One more comes
// first, as a warm-up.
const Batches = 7

// An Exchange is a benchmark of Alltoall or Alltoallv with equal blocks.
type Exchange struct {
	Sizes      []int // bytes per peer
	Vector     bool  // Alltoallv
	OwnBuffers bool  // from [collective.Alloc] and not from make
	Touch      bool  // write the send buffer before each call and read the receive buffer after it
	Calls      int   // in each batch; 0 chooses by size
}

// An ExchangeResult has a point for each size.
type ExchangeResult struct {
	Operation string  `json:"operation"`
	Ranks     int     `json:"ranks"`
	Transport string  `json:"transport,omitempty"`
	Buffers   string  `json:"buffers,omitempty"`
	Touch     bool    `json:"touch"`
	Points    []Point `json:"sizes"`
}

// A Point is the time of one call in the median batch, on the slowest rank.
type Point struct {
	Bytes    int     `json:"bytes"`
	Calls    int     `json:"calls"`
	MedianUS float64 `json:"median_us"`
	Counts   Counts  `json:"per_call,omitzero"`
}

// Run is a collective call.
func (e Exchange) Run(ctx context.Context, c *collective.Comm) (*ExchangeResult, error) {
	if len(e.Sizes) == 0 || slices.Min(e.Sizes) < 0 || e.Calls < 0 {
		return nil, errors.New("an exchange needs at least one size, and no negative size or number of calls")
	}
	total := c.Size() * slices.Max(e.Sizes)
	if err := checkFits(ctx, c, 2*total); err != nil {
		return nil, err
	}
	result := &ExchangeResult{Operation: "alltoall", Ranks: c.Size(), Transport: c.Transport(), Buffers: "ordinary", Touch: e.Touch}
	if e.Vector {
		result.Operation = "alltoallv"
	}
	var buffers [2][]byte
	for i := range buffers {
		if !e.OwnBuffers {
			buffers[i] = make([]byte, total)
			continue
		}
		buffer, err := collective.Alloc[byte](c, max(total, 1))
		if err != nil {
			return nil, err
		}
		defer collective.Free(c, buffer) //nolint:errcheck // the result stands, and Close frees it anyway
		buffers[i], result.Buffers = buffer, "weft"
	}
	for _, size := range e.Sizes {
		point, err := e.newTrial(ctx, c, buffers[0][:size*c.Size()], buffers[1][:size*c.Size()]).measure(ctx)
		if err != nil {
			return nil, err
		}
		result.Points = append(result.Points, point)
	}
	return result, nil
}

// callsPerBatch aims at a few milliseconds, so that most batches escape the scheduler.
func callsPerBatch(size, ranks int) int {
	most := max(8000/(ranks*ranks), 10)
	return min(max(32<<20/(max(size, 1)*ranks), 2), most)
}

// A trial measures one size.
type trial struct {
	Exchange
	comm         *collective.Comm
	send, recv   []byte
	size         int
	exchange     func() error
	stamp, stale byte
}

func (e Exchange) newTrial(ctx context.Context, c *collective.Comm, send, recv []byte) *trial {
	t := &trial{Exchange: e, comm: c, send: send, recv: recv, size: len(send) / c.Size()}
	if t.Calls == 0 {
		t.Calls = callsPerBatch(t.size, c.Size())
	}
	t.exchange = func() error { return collective.Alltoall(ctx, c, send, recv) }
	if e.Vector {
		counts, displs := make([]int, c.Size()), make([]int, c.Size())
		for peer := range counts {
			counts[peer], displs[peer] = t.size, peer*t.size
		}
		t.exchange = func() error { return collective.Alltoallv(ctx, c, send, counts, displs, recv, counts, displs) }
	}
	return t
}

func (t *trial) block(buffer []byte, peer int) []byte { return buffer[peer*t.size:][:t.size] }

func (t *trial) measure(ctx context.Context) (Point, error) {
	for peer := range t.comm.Size() {
		fillBlock(t.block(t.send, peer), t.comm.Rank(), peer)
	}
	if _, err := t.batch(ctx, new(tally)); err != nil {
		return Point{}, err
	}
	clear(t.recv) // so that the check sees the timed calls' work

	var counted tally
	var err error
	times := make([]float64, Batches)
	for i := range times {
		if times[i], err = t.batch(ctx, &counted); err != nil {
			return Point{}, err
		}
	}
	if err := t.check(ctx); err != nil {
		return Point{}, err
	}
	if times, err = largest(ctx, t.comm, times...); err != nil {
		return Point{}, err
	}
	counts, err := counted.perCall(ctx, t.comm, Batches*t.Calls)
	return Point{Bytes: t.size, Calls: t.Calls, MedianUS: Median(times), Counts: counts}, err
}

// batch returns the microseconds per call.
func (t *trial) batch(ctx context.Context, counted *tally) (float64, error) {
	call := t.exchange
	if t.Touch {
		call = t.touchAndExchange
	}
	if err := t.comm.Barrier(ctx); err != nil {
		return 0, err
	}
	before, start := t.comm.Stats(), time.Now()
	for range t.Calls {
		if err := call(); err != nil {
			return 0, err
		}
	}
	elapsed := time.Since(start)
	counted.add(before, t.comm.Stats())
	return float64(elapsed) / float64(1000*t.Calls), nil
}

func (t *trial) touchAndExchange() error {
	t.stamp++
	ranks := t.comm.Size()
	for peer := range ranks {
		stampLines(t.block(t.send, peer), t.stamp)
	}
	err := t.exchange()
	for peer := range ranks {
		t.stale |= staleLines(t.block(t.recv, peer), t.stamp)
	}
	return err
}

func (t *trial) check(ctx context.Context) error {
	want, faultyRank := make([]byte, t.size), -1
	for peer := range t.comm.Size() {
		fillBlock(want, peer, t.comm.Rank())
		if t.Touch {
			stampLines(want, t.stamp)
		}
		if t.stale != 0 || !bytes.Equal(t.block(t.recv, peer), want) {
			faultyRank = t.comm.Rank()
		}
	}
	last, err := largest(ctx, t.comm, float64(faultyRank))
	if err == nil && last[0] >= 0 {
		err = fmt.Errorf("%w on rank %.0f with blocks of %d bytes", ErrWrongResult, last[0], t.size)
	}
	return err
}
