package graphfile

import (
	"cmp"
	"context"
	"fmt"
	"io"

	"github.com/weft-hpc/weft/cmd/weft/internal/budget"
	"github.com/weft-hpc/weft/cmd/weft/internal/job"
	"github.com/weft-hpc/weft/cmd/weft/internal/output"
	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/xcsr"
	"github.com/weft-hpc/weft/xcsr/coo"
	"github.com/weft-hpc/weft/xcsr/native"
)

func (r *reader) readNative(ctx context.Context) (*Graph, error) {
	r.Progress.begin(r.comm, "reading")
	h, part, err := r.readChecked(ctx)
	if err != nil {
		return nil, err
	}
	g := &Graph{Format: Native, Rows: h.Rows, Cols: h.Cols, Type: h.Type}
	column, err := r.applyMetadata(ctx, g, part.Metadata)
	if err := job.Agree(ctx, r.comm, r.file.Explain(err)); err != nil {
		return nil, err
	}
	if h.Named {
		if err := r.budget.Reserve(ctx, budget.Bytes(len(part.Names)+16*len(part.NameEnds)), budget.Need{}); err != nil {
			return nil, r.explain(err)
		}
		names := make([]string, len(part.NameEnds))
		all, start := string(part.Names), uint64(0)
		for i, end := range part.NameEnds {
			names[i], start = all[start:end], end
		}
		if g.names, err = newTable(ctx, r.comm, nameKeys, names); err != nil {
			return nil, err
		}
	}

	// Numbering keeps the order of ids, so the part stays sorted.
	ends := func(change func([]uint64) error) error { return cmp.Or(change(part.RowIDs), change(part.Columns)) }
	if g.Matrix, err = r.shapeMatrix(ctx, g, len(part.Columns), ends, r.Compact && g.layout != nil); err != nil {
		return nil, err
	}
	if err := job.Agree(ctx, r.comm, r.file.Explain(r.adopt(ctx, g.Matrix, part))); err != nil {
		return nil, err
	}
	return g, r.extractValues(ctx, g, column)
}

// readChecked returns this rank's part once the whole file is known to be sound.
func (r *reader) readChecked(ctx context.Context) (h *native.Header, part *native.Part, err error) {
	parts := r.comm.Size()
	if !r.file.Seekable {
		parts = 1
	}
	var file *io.SectionReader
	var size int
	if r.comm.Rank() < parts {
		if file, err = r.file.RandomAccess(); err == nil {
			h, err = native.ReadHeader(file, file.Size())
		}
		if err == nil {
			size = h.PartSize(file, r.comm.Rank(), parts)
		}
	}
	if err = job.Agree(ctx, r.comm, r.file.Explain(err)); err != nil {
		return nil, nil, err
	}
	if err := r.budget.Reserve(ctx, budget.Bytes(size), budget.Bytes(size)); err != nil {
		return nil, nil, r.explain(err)
	}
	part = new(native.Part)
	var digest native.Digest
	if r.comm.Rank() < parts {
		part, digest, err = h.ReadPart(file, r.comm.Rank(), parts)
	}
	if err = job.Agree(ctx, r.comm, r.file.Explain(err)); err != nil {
		return nil, nil, err
	}
	if digest, err = joinDigests(ctx, r.comm, digest); err != nil {
		return nil, nil, err
	}
	h, err = job.FromRoot(ctx, r.comm, func() (*native.Header, error) { return h, r.file.Explain(h.Check(digest)) })
	return h, part, err
}

func joinDigests(ctx context.Context, c *collective.Comm, mine native.Digest) (all native.Digest, err error) {
	digests, err := job.Gather(ctx, c, mine)
	for _, digest := range digests {
		all = all.Join(digest)
	}
	return all, err
}

// applyMetadata returns the column of values, as valueColumn does.
func (r *reader) applyMetadata(ctx context.Context, g *Graph, encoded []byte) (int, error) {
	encoded, err := job.Share(ctx, r.comm, 0, encoded)
	if err != nil {
		return 0, err
	}
	if err := g.decodeMetadata(encoded); err != nil {
		return 0, fmt.Errorf("%w: its metadata is malformed: %w", native.ErrDamaged, err)
	}
	switch {
	case g.Type == coo.Text && g.layout == nil:
		return 0, fmt.Errorf("%w: it has text values and no edge_list in its metadata", native.ErrDamaged)
	case g.Type == coo.Text:
		return r.valueColumn(g.layout)
	case r.Value != "":
		return 0, errValueFlag
	}
	g.layout = nil
	return keepFields, nil
}

// adopt makes a part of a file this rank's rows of m. A rank has the empty rows
// that follow its own.
func (r *reader) adopt(ctx context.Context, m *xcsr.Matrix[byte], part *native.Part) error {
	c, first := r.comm, m.Rows
	if len(part.RowIDs) > 0 {
		first = int(part.RowIDs[0])
	}
	starts, err := job.Gather(ctx, c, first)
	if err != nil {
		return err
	}
	rows := xcsr.Partition(append(starts, m.Rows))
	for rank := c.Size() - 1; rank > 0; rank-- {
		rows[rank] = min(rows[rank], rows[rank+1])
	}
	rows[0] = 0
	first, count := rows.Range(c.Rank())
	if err := r.budget.Reserve(ctx, budget.Bytes(4*count+12*len(part.Columns)), budget.Need{}); err != nil {
		return err
	}
	m.First, m.Counts, m.Values = first, make([]uint32, count), part.Values
	reserveCells(m, len(part.Columns))

	var cell, start uint64
	for i, row := range part.RowIDs {
		for ; cell < part.RowEnds[i] && err == nil; cell++ {
			err = appendCell(m, int(row)-first, part.Columns[cell], int(part.CellEnds[cell]-start))
			start = part.CellEnds[cell]
		}
	}
	return err
}

func (w *writer) nativeSections(ctx context.Context) ([]output.Section, error) {
	part, err := w.nativePart(ctx)
	if err := job.Agree(ctx, w.comm, err); err != nil {
		return nil, err
	}
	extents, err := job.Gather(ctx, w.comm, part.Extent())
	if err != nil {
		return nil, err
	}
	var before native.Extent
	for _, extent := range extents[:w.comm.Rank()] {
		before = before.Add(extent)
	}
	arrays := part.Encode(before)
	digest, err := joinDigests(ctx, w.comm, arrays.Digest())

	header := native.Header{Rows: w.Rows, Cols: w.Cols, Type: w.Type, Named: w.Named()}
	sections := []output.Section{w.onRoot(header.Encode(digest))}
	for _, array := range arrays {
		sections = append(sections, output.Of(array))
	}
	return sections, err
}

func (w *writer) nativePart(ctx context.Context) (*native.Part, error) {
	cells, err := w.cells(ctx, w.comm)
	if err != nil {
		return nil, err
	}
	count, rows, nameBytes := w.Matrix.NumCells(), min(len(w.Matrix.Counts), w.Matrix.NumCells()), 0
	var names []string
	if w.Named() {
		names = w.names.keys
	}
	for _, name := range names {
		nameBytes += len(name)
	}
	const wordBytes = 2 * 8 // in the part, and encoded
	if err := w.budget.Reserve(ctx, budget.Bytes(wordBytes*(2*count+2*rows+len(names))+nameBytes), budget.Need{}); err != nil {
		return nil, err
	}
	words := func(n int) []uint64 { return make([]uint64, 0, n) }
	p := &native.Part{
		RowIDs: words(rows), RowEnds: words(rows), Columns: words(count), CellEnds: words(count), Values: w.Matrix.Values,
		NameEnds: words(len(names)), Names: make([]byte, 0, nameBytes),
	}
	values := 0
	for cell := range cells {
		if len(p.RowIDs) == 0 || p.RowIDs[len(p.RowIDs)-1] != cell.row {
			p.RowIDs, p.RowEnds = append(p.RowIDs, cell.row), append(p.RowEnds, 0)
		}
		values += len(cell.values) / w.Type.Size()
		p.Columns, p.CellEnds = append(p.Columns, cell.col), append(p.CellEnds, uint64(values))
		p.RowEnds[len(p.RowEnds)-1] = uint64(len(p.Columns))
	}
	for _, name := range names {
		p.Names = append(p.Names, name...)
		p.NameEnds = append(p.NameEnds, uint64(len(p.Names)))
	}
	if w.comm.Rank() == 0 {
		p.Metadata, err = w.encodeMetadata()
	}
	return p, err
}
