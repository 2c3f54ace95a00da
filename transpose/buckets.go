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
	bandBytes      = 4 << 20  // of the result, that one core can scatter into without waiting for memory
	tableBytes     = 80       // for each bucket and rank: two tallies and the directory's entries
)

func (e *engine) hasLargeCells() bool { return e.totalBytes > e.totalCells*largeCell }

func (e *engine) hasBand() bool { return e.kernel.Band().Cell > 0 }

// chooseShift sizes the buckets, alike on every rank. Buckets of one row need no
// sorting, so large cells get those when the tables stay small beside the matrix.
func (e *engine) chooseShift() int {
	mostRows := 1
	for rank := range e.ranks {
		_, count := e.onto.Range(rank)
		mostRows = max(mostRows, count)
	}
	shift := 0
	if !e.hasLargeCells() {
		size := min(bucketBytes, e.totalBytes/e.ranks/8+minBucketBytes)
		rows := min(size/(e.totalBytes/max(e.in.width, 1)+1), bucketRows, mostRows)
		shift = max(log2(rows), log2(mostRows/maxBuckets))
	}
	for e.ranks*(mostRows>>shift)*tableBytes > e.totalBytes/e.ranks/8+e.ranks*tableBytes*4 {
		shift++
	}
	return min(shift, kernel.MaxShift)
}

// chooseRecords settles whether cells carry their number of values. When all the
// cells on all ranks have the same, each moves as if it were one larger value.
func (e *engine) chooseRecords(ctx context.Context) error {
	k, cells := &e.kernel, e.in.cells.Len()
	e.valuesPerCell = e.totalValues / max(e.totalCells, 1)
	k.Counted = e.valuesPerCell*e.totalCells != e.totalValues
	if e.hasCellCounts && !k.Counted {
		var differs uint64
		if e.in.values != cells*e.valuesPerCell || !allEqual(e.in.cells.Counts, e.valuesPerCell) {
			differs = 1
		}
		anyDiffers, err := e.reduce(ctx, nil, collective.Max, differs)
		if err != nil {
			return err
		}
		k.Counted = anyDiffers[0] != 0
	}
	k.Src, k.ValueSize = e.in.cells, e.in.valueSize
	if !k.Counted {
		k.ValueSize *= e.valuesPerCell
	} else if k.Src.Counts == nil { // plain CSR here, but not on every rank
		e.ones = pages.Resize(e.ones, cells)
		fill(e.ones, 1)
		k.Src.Counts = e.ones
	}
	return nil
}

// count tallies this rank's cells by bucket, and reports whether they are valid.
func (e *engine) count() bool {
	k := &e.kernel
	k.Shift, k.Self, k.BandBytes = uint64(e.chooseShift()), e.rank, bandBytes
	k.RowCounts, k.FirstRow, k.Height = e.in.rowCounts, e.in.first, e.in.height
	k.Slots = pages.Resize(k.Slots, e.ranks)
	for rank := range e.ranks {
		k.Slots[rank] = kernel.Slot{First: uint64(e.onto[rank]), Limit: uint64(e.onto[rank+1])}
	}
	if !k.Counted {
		return k.Count(&e.sent, k.Src.Len()) && e.in.values == k.Src.Len()*e.valuesPerCell
	}
	return k.Count(&e.sent, e.in.values)
}

// shareTallies tells each rank what its buckets will get from this one.
func (e *engine) shareTallies(ctx context.Context, fault error) error {
	if _, err := e.reduce(ctx, fault, collective.Max); err != nil {
		return err
	}
	k, b := &e.kernel, &e.blocks
	e.kept = e.sent.Slice(k.Buckets(e.rank))
	here := e.kept.Len()
	k.Resize(&e.received, e.ranks*here)
	b.resize(e.ranks)
	for rank := range e.ranks {
		first, buckets := k.Buckets(rank)
		b.sendCounts[rank], b.sendDispls[rank] = e.sent.Offset(buckets), e.sent.Offset(first)
		b.recvCounts[rank], b.recvDispls[rank] = e.received.Offset(here), e.received.Offset(rank*here)
	}
	if err := collective.Alltoallv(ctx, e.comm, e.sent.Words, b.sendCounts, b.sendDispls, e.received.Words, b.recvCounts, b.recvDispls); err != nil {
		return err
	}
	e.peers = pages.Resize(e.peers, e.ranks)
	for rank := range e.peers {
		p, tallies := &e.peers[rank], e.received.Slice(rank*here, here)
		*p = peer{inlet: kernel.Inlet{FirstRow: e.from[rank], Cursors: tallies}}
		if rank != e.rank {
			p.out.left, p.in.left = k.RecordBytes(e.sent.Slice(k.Buckets(rank)).Sum()), k.RecordBytes(tallies.Sum())
		}
	}
	return nil
}

// layOut turns the received tallies into cursors. Every rank gets a part of every
// bucket here, in the order of the ranks and so of the input's rows. layOut returns
// the lengths of the result's arrays, with Values in whole values.
func (e *engine) layOut() (Lengths, error) {
	k := &e.kernel
	_, buckets := k.Buckets(e.rank)
	k.Resize(&e.ends, buckets)
	e.finalSums, e.sorted = pages.Resize(e.finalSums, buckets), pages.Resize(e.sorted, buckets)
	clear(e.finalSums)
	clear(e.sorted)
	var next kernel.Cursor
	for bucket := range buckets {
		start := next
		for i := bucket; i < e.received.Len(); i += buckets {
			tally := e.received.At(i)
			e.received.Set(i, next)
			next = next.Plus(tally)
			e.finalSums[bucket] += next.Cell
		}
		e.ends.Set(bucket, next)
		if cells := next.Cell - start.Cell + k.Band().Cell; cells > math.MaxUint32 {
			return Lengths{}, fmt.Errorf("%w: %d neighbouring rows of the result could have %d cells, past the limit of %d",
				xcsr.ErrInvalid, 1<<k.Shift, cells, math.MaxUint32)
		}
	}
	k.Staying, e.size = e.peers[e.rank].inlet.Cursors, next.Plus(k.Band())

	need := Lengths{Indices: e.size.Cell, Values: e.size.Value}
	if _, need.Counts = e.onto.Range(e.rank); !k.Counted {
		need.Values *= e.valuesPerCell
	}
	if e.in.height > xcsr.NarrowLimit {
		need.Indices, need.WideIndices = 0, e.size.Cell
	}
	if e.hasCellCounts {
		need.CellCounts = e.size.Cell
	}
	return need, nil
}
