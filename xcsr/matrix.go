package xcsr

import (
	"iter"
	"slices"
	"unsafe"
)

// A View says whether ranks hold a matrix by rows or by columns.
type View uint8

const (
	// RowView gives each rank consecutive rows, stored row by row.
	RowView View = iota
	// ColumnView gives each rank consecutive columns, stored column by column.
	ColumnView
)

// String returns "row" or "column".
func (v View) String() string {
	if v == RowView {
		return "row"
	}
	return "column"
}

// Other returns the orthogonal view.
func (v View) Other() View { return v ^ 1 }

// NarrowLimit is the largest width whose indices fit in [Matrix.Indices].
const NarrowLimit = 1 << 32

// A Matrix is one rank's part of a sparse matrix whose cells hold lists of
// values. The comments describe the row view; in the column view, exchange the
// words "row" and "column" for every field after View.
type Matrix[T any] struct {
	Rows, Cols int // the shape of the whole matrix, over all ranks
	View       View

	First  int      // the first row held here
	Counts []uint32 // cells per row, for rows First to First+len(Counts)-1

	// Each cell's column is in Indices, unless the matrix has more than
	// NarrowLimit columns: then it is in WideIndices. The other is empty.
	Indices     []uint32
	WideIndices []uint64

	CellCounts []uint32 // values per cell; nil means one in each (plain CSR)
	Values     []T      // the values, cell after cell

	// ValueLen is the number of consecutive elements of Values that make one
	// value; 0 means 1. With T = byte it is a value size chosen at run time.
	ValueLen int
}

// A Cell is one stored position of a matrix. Values aliases the matrix.
type Cell[T any] struct {
	Row, Col int
	Values   []T
}

// Extents returns the size of the dimension that is divided among ranks (Rows
// in the row view) and of the one that the indices refer to.
func (m *Matrix[T]) Extents() (divided, indexed int) {
	if m.View == RowView {
		return m.Rows, m.Cols
	}
	return m.Cols, m.Rows
}

// Wide reports whether the shape calls for WideIndices.
func (m *Matrix[T]) Wide() bool {
	_, indexed := m.Extents()
	return indexed > NarrowLimit
}

// NumCells returns the number of cells held here.
func (m *Matrix[T]) NumCells() int { return len(m.Indices) + len(m.WideIndices) }

// NumValues returns the number of values held here.
func (m *Matrix[T]) NumValues() int { return len(m.Values) / m.valueLen() }

// Bytes returns the size of the arrays held here.
func (m *Matrix[T]) Bytes() int {
	var value T
	words := len(m.Counts) + len(m.Indices) + 2*len(m.WideIndices) + len(m.CellCounts)
	return 4*words + len(m.Values)*int(unsafe.Sizeof(value))
}

// Index returns the column (in the column view, the row) of the given cell,
// counting the cells held here from 0.
func (m *Matrix[T]) Index(cell int) int {
	if len(m.WideIndices) > 0 {
		return int(m.WideIndices[cell])
	}
	return int(m.Indices[cell])
}

func (m *Matrix[T]) valueLen() int { return max(m.ValueLen, 1) }

func (m *Matrix[T]) valuesIn(cell int) int {
	if m.CellCounts == nil {
		return 1
	}
	return int(m.CellCounts[cell])
}

// Cells yields the cells held here in stored order, with their rows and columns
// in the whole matrix. The matrix must be valid.
func (m *Matrix[T]) Cells() iter.Seq[Cell[T]] {
	return func(yield func(Cell[T]) bool) {
		cell, start := 0, 0
		for i, count := range m.Counts {
			for range count {
				end := start + m.valuesIn(cell)*m.valueLen()
				c := Cell[T]{Row: m.First + i, Col: m.Index(cell), Values: m.Values[start:end:end]}
				if m.View == ColumnView {
					c.Row, c.Col = c.Col, c.Row
				}
				if !yield(c) {
					return
				}
				cell, start = cell+1, end
			}
		}
	}
}

// Clone returns a copy that shares no memory with m.
func (m *Matrix[T]) Clone() *Matrix[T] {
	c := *m
	c.Counts = slices.Clone(m.Counts)
	c.Indices = slices.Clone(m.Indices)
	c.WideIndices = slices.Clone(m.WideIndices)
	c.CellCounts = slices.Clone(m.CellCounts)
	c.Values = slices.Clone(m.Values)
	return &c
}

// Equal reports whether a and b are the same part of the same matrix, stored in
// the same order. Plain CSR equals XCSR with one value in every cell.
func Equal[T comparable](a, b *Matrix[T]) bool {
	return a.Rows == b.Rows && a.Cols == b.Cols && a.View == b.View && a.First == b.First &&
		a.valueLen() == b.valueLen() &&
		slices.Equal(a.Counts, b.Counts) &&
		slices.Equal(a.Indices, b.Indices) &&
		slices.Equal(a.WideIndices, b.WideIndices) &&
		equalCellCounts(a.CellCounts, b.CellCounts) &&
		slices.Equal(a.Values, b.Values)
}

func equalCellCounts(a, b []uint32) bool {
	if a != nil && b != nil {
		return slices.Equal(a, b)
	}
	notOne := func(n uint32) bool { return n != 1 }
	return !slices.ContainsFunc(a, notOne) && !slices.ContainsFunc(b, notOne)
}
