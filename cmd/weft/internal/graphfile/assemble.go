package graphfile

import (
	"context"

	"github.com/weft-hpc/weft/cmd/weft/internal/job"
	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/internal/pages"
	"github.com/weft-hpc/weft/xcsr"
	"github.com/weft-hpc/weft/xcsr/coo"
)

// assemble makes g's matrix of the entries that this rank parsed, one batch for
// each round. It uses the batches up.
func (r *reader) assemble(ctx context.Context, g *Graph, batches []coo.Entries, compact bool) error {
	r.Progress.begin(r.comm, "sorting")
	mine := 0
	for i := range batches {
		mine += batches[i].Len()
	}
	m, err := g.shapeMatrix(ctx, r.comm, mine, endsOf(batches), compact)
	if err != nil {
		return err
	}
	rows, err := divideRows(ctx, r.comm, batches, mine, m.Rows)
	if err != nil {
		return err
	}
	// Round by round and rank by rank is the order of the file, and so it stays.
	for i := 0; i < len(batches) && r.comm.Size() > 1; i++ {
		if batches[i], err = route(ctx, r.comm, &batches[i], g.Type, rows); err != nil {
			return err
		}
	}
	first, count := rows.Range(r.comm.Rank())
	m.First, m.Counts, g.Matrix = first, make([]uint32, count), m
	return job.Agree(ctx, r.comm, r.file.Explain(fill(m, batches, g.Type)))
}

func endsOf(batches []coo.Entries) (ends [][]uint64) {
	for _, batch := range batches {
		ends = append(ends, batch.Rows, batch.Cols)
	}
	return ends
}

// shapeMatrix returns an empty matrix for g. If a row and a column for every id
// would take more memory than the entries do, it renumbers the ends.
func (g *Graph) shapeMatrix(ctx context.Context, c *collective.Comm, entries int, ends [][]uint64, compact bool) (*xcsr.Matrix[byte], error) {
	const trifle = 1 << 16
	m := &xcsr.Matrix[byte]{Rows: g.Rows, Cols: g.Cols, ValueLen: g.Type.Size()}
	err := job.Reduce(ctx, c, collective.Sum, &entries)
	if err != nil || g.Named() || !compact && max(g.Rows, g.Cols) <= entries+trifle {
		return m, err
	}
	if g.ids, err = number(ctx, c, idKeys, ends, func(id uint64) uint64 { return id }); err != nil {
		return nil, err
	}
	m.Rows, m.Cols = g.ids.starts.Total(), g.ids.starts.Total()
	return m, nil
}

// divideRows gives each rank about as many entries and rows, taken together.
func divideRows(ctx context.Context, c *collective.Comm, batches []coo.Entries, entries, rows int) (xcsr.Partition, error) {
	first, count := xcsr.Even(rows, c.Size()).Range(c.Rank())
	const rowsPerEntry = 4 // an empty row costs that much less
	splitters, err := chooseSplitters(ctx, c, idKeys, entries+count/rowsPerEntry, func(stride int) (sample []uint64) {
		next := stride / 2
		for _, batch := range batches {
			for ; next < batch.Len(); next += stride {
				sample = append(sample, batch.Rows[next])
			}
			next -= batch.Len()
		}
		for row := first + stride*rowsPerEntry/2; row < first+count; row += stride * rowsPerEntry {
			sample = append(sample, uint64(row))
		}
		return sample
	})
	partition := make(xcsr.Partition, c.Size()+1)
	for i, row := range splitters {
		partition[i+1] = int(row)
	}
	partition[c.Size()] = rows
	return partition, err
}

// route sends each entry to the rank that has its row.
func route(ctx context.Context, c *collective.Comm, batch *coo.Entries, t coo.Type, rows xcsr.Partition) (received coo.Entries, err error) {
	owners := make([]int32, batch.Len())
	counts, sizes := make([]int, c.Size()), make([]int, c.Size())
	var value []byte
	rest := batch.Values
	for i, row := range batch.Rows {
		owner := rows.Owner(int(row))
		value, rest = t.Next(rest)
		owners[i] = int32(owner)
		counts[owner]++
		sizes[owner] += len(value)
	}

	sorted := coo.Entries{
		Rows: pages.MakePart[uint64](batch.Len()), Cols: pages.MakePart[uint64](batch.Len()), Values: pages.MakePart[byte](len(batch.Values)),
	}
	nextEntry, nextByte := xcsr.FromCounts(counts), xcsr.FromCounts(sizes)
	rest = batch.Values
	for i, owner := range owners {
		value, rest = t.Next(rest)
		sorted.Rows[nextEntry[owner]], sorted.Cols[nextEntry[owner]] = batch.Rows[i], batch.Cols[i]
		nextEntry[owner]++
		nextByte[owner] += copy(sorted.Values[nextByte[owner]:], value)
	}

	if received.Rows, _, err = collective.Exchange(ctx, c, sorted.Rows, counts); err != nil {
		return received, err
	}
	if received.Cols, _, err = collective.Exchange(ctx, c, sorted.Cols, counts); err != nil {
		return received, err
	}
	received.Values, _, err = collective.Exchange(ctx, c, sorted.Values, sizes)
	return received, err
}
