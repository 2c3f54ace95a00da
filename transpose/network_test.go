package transpose

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/xcsr"
)

// An edge knows its place, so a rank can check its result without the whole matrix.
type edge struct {
	row, col uint32
	_        [30]uint64
}

// checkDirect has each rank send about so many bytes to each of the next ranks.
func checkDirect(t *testing.T, ranks, receivers, bytes int) {
	const rows, recordBytes = 16, 256
	onLoopback(t, ranks, func(ctx context.Context, comm *collective.Comm) error {
		rank, r := comm.Rank(), rand.New(rand.NewPCG(uint64(comm.Rank()), 0))
		src := &xcsr.Matrix[edge]{Rows: ranks * rows, Cols: ranks * rows, First: rank * rows, Counts: make([]uint32, rows)}
		perRow := receivers * bytes / recordBytes / rows
		src.Values = make([]edge, rows*perRow)
		for i := range src.Values {
			col := uint32((rank+1+i%receivers)%ranks*rows + r.IntN(rows))
			src.Indices, src.Values[i].row, src.Values[i].col = append(src.Indices, col), uint32(src.First+i/perRow), col
			src.Counts[i/perRow]++
		}

		transposer, dst := New[edge](comm), new(xcsr.Matrix[edge])
		defer transposer.Close()
		var before collective.Stats
		for range 2 {
			before = comm.Stats()
			if err := transposer.Transpose(ctx, dst, src); err != nil {
				return err
			}
		}
		after, rounds := comm.Stats(), transposer.engine.rounds
		direct, all := after.DirectBytes-before.DirectBytes, after.Bytes-before.Bytes
		switch calls := int(after.Collectives - before.Collectives); {
		case all < int64(receivers*bytes) || 100*direct < 95*all:
			return fmt.Errorf("%d of %d bytes went direct", direct, all)
		case after.Registrations != before.Registrations:
			return fmt.Errorf("a warm call registered memory %d times", after.Registrations-before.Registrations)
		case rounds < 2 || calls > rounds+7:
			return fmt.Errorf("%d collectives for %d rounds", calls, rounds)
		}
		for cell := range dst.Cells() {
			if e := &cell.Values[0]; int(e.row) != cell.Col || int(e.col) != cell.Row {
				return fmt.Errorf("edge (%d, %d) is at (%d, %d)", e.row, e.col, cell.Row, cell.Col)
			}
		}
		if dst.NumCells() != src.NumCells() {
			return fmt.Errorf("got %d cells, want %d", dst.NumCells(), src.NumCells())
		}
		return nil
	}, collective.WithRanksPerHost(1))
}

func TestPayloadGoesDirect(t *testing.T) {
	checkDirect(t, 2, 1, 4<<20)
	checkDirect(t, 8, 7, 400<<10)
	checkDirect(t, 128, 2, 800<<10)
}

func TestScalePayloadGoesDirectAmongAll(t *testing.T) {
	if !*scale {
		t.Skip("make test-scale runs it")
	}
	checkDirect(t, 128, 127, 240<<10)
}

// Blocks between hosts of several ranks are gathered or forwarded.
func TestSeveralRanksOnAHost(t *testing.T) {
	onLoopback(t, 5, roundTrips(5, 1<<20), collective.WithRanksPerHost(2))
}

// On one thread every rank waits for the others, as it would for a slow network.
func TestSlowNetworkSortsEarly(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	for ranks, values := range map[int]int{2: 1, 3: 5} {
		for banded, column := range map[bool]func(*rand.Rand, int) int{false: among(50000), true: near(50000, 100, 6)} {
			tr := evenTrial(fixedShape(2<<20, 50000, 48/values, upTo(values), column), ranks)
			onLoopback(t, ranks, func(ctx context.Context, comm *collective.Comm) error {
				transposer, got := New[byte](comm, WithBufferLimit(8<<10)), new(xcsr.Matrix[byte])
				defer transposer.Close()
				split := false
				for range 3 { // a rank that is stalled while it works may not find the network slow
					err := transposer.Transpose(ctx, got, tr.input.part(tr.rows, comm.Rank()))
					if err = cmp.Or(err, differ("the result", got, tr.transposed.part(tr.rows, comm.Rank()))); err != nil {
						return err
					}
					split = split || len(transposer.engine.walk.passes) > 1
				}
				if !split || transposer.engine.hasBand() != banded {
					return fmt.Errorf("in passes: %t, with a band: %t", split, transposer.engine.hasBand())
				}
				return nil
			})
		}
	}
}

// Rank 0's rows are all in the first pass, which would last as long as the whole exchange.
func TestPassesAddFewRounds(t *testing.T) {
	const ranks, rows = 3, 50000
	tr := evenTrial(fixedShape(2<<20, rows, 48, upTo(1), func(r *rand.Rand, _ int) int {
		return pick(r, r.IntN(100), r.IntN(rows))
	}), ranks)
	onto := xcsr.Partition{0, 100, rows / 2, rows}
	onLoopback(t, ranks, func(ctx context.Context, comm *collective.Comm) error {
		transposer, got := New[byte](comm, Onto(onto), WithBufferLimit(40<<10)), new(xcsr.Matrix[byte])
		defer transposer.Close()
		before := comm.Stats().Collectives
		if err := transposer.Transpose(ctx, got, tr.input.part(tr.rows, comm.Rank())); err != nil {
			return err
		}
		if calls, rounds := int(comm.Stats().Collectives-before), transposer.engine.rounds; rounds < minRoundsToSortEarly || calls > rounds+rounds/4 {
			return fmt.Errorf("%d collectives for %d rounds", calls, rounds)
		}
		return differ("the result", got, tr.transposed.part(onto, comm.Rank()))
	}, collective.WithRanksPerHost(1))
}
