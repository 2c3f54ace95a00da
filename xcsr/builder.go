package xcsr

import (
	"cmp"
	"math"
	"slices"

	"github.com/weft-hpc/weft/internal/pages"
)

// A Builder collects edges in any order and makes one rank's rows of them.
// Edges with the same row and column become one cell, which keeps their values
// in the order they were added.
type Builder[T any] struct {
	rows, cols  int
	first, held int
	edges       []edge
	values      []T
	err         error
}

// An edge's values start at start and end where the next edge's start.
type edge struct{ row, col, start int }

// NewBuilder returns a builder for rows first to first+count-1 of a matrix of
// the given shape. For a whole matrix, pass 0 and rows.
func NewBuilder[T any](rows, cols, first, count int) *Builder[T] {
	b := &Builder[T]{rows: rows, cols: cols, first: first, held: count}
	if rows < 0 || cols < 0 || first < 0 || count < 0 || first > rows-count {
		b.err = invalid("%d rows starting at %d do not fit the shape %d x %d", count, first, rows, cols)
	} else if count > maxHeldRows {
		b.err = invalid("%d rows are too many for one rank; use more ranks, or number the vertices densely", count)
	}
	return b
}

// maxHeldRows keeps a mistaken shape from ending the process in the allocator.
const maxHeldRows = 1 << 36

// Add appends values to the cell at row and col. An edge outside the builder's
// rows or the matrix's columns is reported by Build.
func (b *Builder[T]) Add(row, col int, values ...T) {
	switch {
	case b.err != nil:
	case row < 0 || row >= b.rows || col < 0 || col >= b.cols:
		b.err = invalid("edge (%d, %d) is outside the shape %d x %d", row, col, b.rows, b.cols)
	case row < b.first || row >= b.first+b.held:
		b.err = invalid("edge (%d, %d) is outside the %d rows held here, which start at %d", row, col, b.held, b.first)
	default:
		b.edges = append(b.edges, edge{row - b.first, col, len(b.values)})
		b.values = append(b.values, values...)
	}
}

// Build returns the edges added so far as a matrix in the row view, with each
// row's columns in increasing order. The matrix shares no memory with b.
func (b *Builder[T]) Build() (*Matrix[T], error) {
	if b.err != nil {
		return nil, b.err
	}
	m := &Matrix[T]{
		Rows: b.rows, Cols: b.cols, First: b.first,
		Counts:     make([]uint32, b.held),
		CellCounts: pages.Make[uint32](len(b.edges))[:0],
		Values:     pages.Make[T](len(b.values))[:0],
	}
	if m.Wide() {
		m.WideIndices = pages.Make[uint64](len(b.edges))[:0]
	} else {
		m.Indices = pages.Make[uint32](len(b.edges))[:0]
	}
	byRow, err := b.groupByRow(m.Counts)
	if err != nil {
		return nil, err
	}
	for row, edges := range m.Counts {
		if edges == 0 {
			continue
		}
		before := m.NumCells()
		if err := b.appendRow(m, row, byRow[:edges]); err != nil {
			return nil, err
		}
		m.Counts[row] = uint32(m.NumCells() - before)
		byRow = byRow[edges:]
	}
	return m, nil
}

// A rowEdge is an edge within a known row; its values are values[start:end].
type rowEdge struct{ col, start, end int }

// groupByRow counting-sorts the edges by row, leaving each row's total in counts.
func (b *Builder[T]) groupByRow(counts []uint32) ([]rowEdge, error) {
	for _, e := range b.edges {
		if counts[e.row] == math.MaxUint32 {
			return nil, invalid("row %d has more than %d edges", b.first+e.row, math.MaxUint32)
		}
		counts[e.row]++
	}
	next := make([]int, len(counts))
	total := 0
	for row, n := range counts {
		if n > 0 { // leaves the pages of empty stretches untouched
			next[row] = total
			total += int(n)
		}
	}
	byRow := pages.Make[rowEdge](len(b.edges))
	for i, e := range b.edges {
		end := len(b.values)
		if i+1 < len(b.edges) {
			end = b.edges[i+1].start
		}
		byRow[next[e.row]] = rowEdge{e.col, e.start, end}
		next[e.row]++
	}
	return byRow, nil
}

func (b *Builder[T]) appendRow(m *Matrix[T], row int, edges []rowEdge) error {
	slices.SortFunc(edges, func(x, y rowEdge) int {
		if x.col != y.col {
			return cmp.Compare(x.col, y.col)
		}
		return cmp.Compare(x.start, y.start)
	})
	for len(edges) > 0 {
		col, before := edges[0].col, len(m.Values)
		for ; len(edges) > 0 && edges[0].col == col; edges = edges[1:] {
			m.Values = append(m.Values, b.values[edges[0].start:edges[0].end]...)
		}
		if len(m.Values)-before > math.MaxUint32 {
			return invalid("cell (%d, %d) has more than %d values", b.first+row, col, math.MaxUint32)
		}
		m.CellCounts = append(m.CellCounts, uint32(len(m.Values)-before))
		if m.Wide() {
			m.WideIndices = append(m.WideIndices, uint64(col))
		} else {
			m.Indices = append(m.Indices, uint32(col))
		}
	}
	return nil
}
