package transpose

import (
	"context"
	"fmt"
	"math"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/internal/pages"
	"github.com/weft-hpc/weft/transpose/internal/kernel"
	"github.com/weft-hpc/weft/xcsr"
)

const (
	bucketBytes    = 1 << 20  // a bucket is sorted in about the L2 cache...
	bucketRows     = 2048     // ...and its rows' cursors fit in the L1
	minBucketBytes = 32 << 10 // a small matrix gets smaller buckets, and so less scratch memory
	maxBuckets     = 128      // on a rank, within a factor of two; more are slower to fill than larger ones are to sort
	largeCell      = 256      // bytes; a cache miss costs less than a second copy of such a cell
	cachedResult   = 8 << 20  // bytes; a smaller result is better left in the cache
	tableBytes     = 80       // for each bucket and rank: two tallies, a cursor and a block
)

// chooseShift sizes the buckets, alike on every rank. Buckets of one row need no
// sorting, so large cells get those when the tables stay small beside the matrix.
func (e *engine) chooseShift() int {
	mostRows := 1
	for rank := range e.ranks {
		_, count := e.onto.Range(rank)
		mostRows = max(mostRows, count)
	}
	shift := 0
	if e.totalBytes <= e.totalCells*largeCell {
		size := min(bucketBytes, e.totalBytes/e.ranks/8+minBucketBytes)
		rows := min(size/(e.totalBytes/max(e.in.width, 1)+1), bucketRows, mostRows)
		shift = max(log2(rows), log2(mostRows/maxBuckets))
	}
	for e.ranks*(mostRows>>shift)*tableBytes > e.totalBytes/e.ranks/8+e.ranks*tableBytes*4 {
		shift++
	}
	return min(shift, kernel.MaxShift)
}

// bucketsOf returns a rank's first block and its number of buckets.
func (e *engine) bucketsOf(rank int) (firstBlock, buckets int) {
	first, count := e.onto.Range(rank)
	if firstBlock = first >> e.kernel.Shift; count == 0 {
		return firstBlock, 0
	}
	return firstBlock, (first+count-1)>>e.kernel.Shift - firstBlock + 1
}

// count tallies this rank's cells by bucket, and reports whether they are valid.
// It is the only pass over the input before the one that moves it.
func (e *engine) count() bool {
	k := &e.kernel
	k.Shift, k.Self = uint64(e.chooseShift()), e.rank
	k.Src, k.RowCounts, k.FirstRow = e.in.cells, e.in.rowCounts, e.in.first
	k.Slots = pages.Resize(k.Slots, e.ranks)
	for rank := range e.ranks {
		k.Slots[rank] = kernel.Slot{First: uint64(e.onto[rank]), Limit: uint64(e.onto[rank+1])}
	}
	k.Base = k.Slots[e.rank].First >> k.Shift << k.Shift
	k.Blocks = pages.Resize(k.Blocks, ceilDiv(e.in.width, 1<<k.Shift))
	e.sent = pages.Resize(e.sent, len(k.Blocks)+e.ranks)
	var inRange bool
	inRange, e.uniform = k.Count(e.sent)
	cells := 0
	for _, n := range e.in.rowCounts {
		cells += int(n)
	}
	return inRange && total(e.sent) == kernel.Tally{Cells: cells, Values: e.in.values}
}

func total(tallies []kernel.Tally) (sum kernel.Tally) {
	for _, t := range tallies {
		sum.Cells += t.Cells
		sum.Values += t.Values
	}
	return sum
}

// chooseRecords settles whether cells carry their number of values. When all the
// cells on all ranks have the same, each moves as if it were one larger value.
func (e *engine) chooseRecords(ctx context.Context, fault error) error {
	k, cells := &e.kernel, e.in.cells.Len()
	least, most := uint64(math.MaxUint64), uint64(0)
	if !e.uniform {
		least, most = most, least
	} else if cells > 0 {
		least, most = uint64(e.in.values/cells), uint64(e.in.values/cells)
	}
	bounds, err := e.vote(ctx, fault, collective.Max, ^least, most)
	if err != nil {
		return err
	}
	least, most = ^bounds[0], bounds[1]
	k.Counted, k.ValueSize, e.valuesPerCell = least < most, e.in.valueSize, int(most)
	if !k.Counted {
		k.ValueSize *= e.valuesPerCell
	} else if k.Src.Counts == nil { // plain CSR here, but not on every rank
		e.ones = pages.Resize(e.ones, cells)
		fill(e.ones, 1)
		k.Src.Counts = e.ones
	}
	return nil
}

// shareTallies tells each rank what its buckets will get from this one.
func (e *engine) shareTallies(ctx context.Context, fault error) error {
	if err := e.chooseRecords(ctx, fault); err != nil {
		return err
	}
	_, here := e.bucketsOf(e.rank)
	e.received = pages.Resize(e.received, e.ranks*here)
	b := &e.blocks
	b.sendCounts, b.sendDispls = pages.Resize(b.sendCounts, e.ranks), pages.Resize(b.sendDispls, e.ranks)
	b.recvCounts, b.recvDispls = pages.Resize(b.recvCounts, e.ranks), pages.Resize(b.recvDispls, e.ranks)
	for rank := range e.ranks {
		firstBlock, buckets := e.bucketsOf(rank)
		b.sendCounts[rank], b.sendDispls[rank] = buckets, firstBlock+rank
		b.recvCounts[rank], b.recvDispls[rank] = here, rank*here
	}
	if err := collective.Alltoallv(ctx, e.comm, e.sent, b.sendCounts, b.sendDispls, e.received, b.recvCounts, b.recvDispls); err != nil {
		return err
	}
	e.peers = pages.Resize(e.peers, e.ranks)
	for rank := range e.peers {
		e.peers[rank] = peer{
			out: total(e.sent[b.sendDispls[rank]:][:b.sendCounts[rank]]),
			in:  total(e.received[rank*here:][:here]),
		}
	}
	return nil
}

// layOut gives every rank its stretch of every bucket here, in the order of the
// ranks and so of the input's rows. It returns the lengths of the result's
// arrays, with Values in whole values.
func (e *engine) layOut() (Lengths, error) {
	_, buckets := e.bucketsOf(e.rank)
	e.starts, e.cursors = pages.Resize(e.starts, buckets+1), pages.Resize(e.cursors, e.ranks*buckets)
	var next kernel.Cursor
	for bucket := range buckets {
		e.starts[bucket] = next
		for i := bucket; i < len(e.cursors); i += buckets {
			e.cursors[i] = next
			next.Cell += e.received[i].Cells
			next.Byte += e.received[i].Values * e.in.valueSize
		}
		if cells := next.Cell - e.starts[bucket].Cell; cells > math.MaxUint32 {
			return Lengths{}, fmt.Errorf("%w: %d neighbouring rows of the result would have %d cells, past the limit of %d",
				xcsr.ErrInvalid, 1<<e.kernel.Shift, cells, math.MaxUint32)
		}
	}
	e.starts[buckets] = next
	for rank := range e.peers {
		e.peers[rank].inlet = kernel.Inlet{FirstRow: e.from[rank], Cursors: e.cursors[rank*buckets:][:buckets]}
	}

	need := Lengths{Indices: next.Cell, Values: total(e.received).Values}
	_, need.Counts = e.onto.Range(e.rank)
	if e.in.height > xcsr.NarrowLimit {
		need.Indices, need.WideIndices = 0, next.Cell
	}
	if e.hasCellCounts {
		need.CellCounts = next.Cell
	}
	return need, nil
}
