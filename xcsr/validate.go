package xcsr

import (
	"fmt"

	"github.com/weft-hpc/weft/internal/fault"
)

// ErrInvalid is wrapped by every error about a malformed matrix or partition.
var ErrInvalid = fault.ErrInvalid

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}

// Validate reports the first fault in m, reading each array but Values once.
// A row's columns may come in any order and may repeat, and a cell may be empty.
func (m *Matrix[T]) Validate() error {
	if err := m.ValidateShape(); err != nil {
		return err
	}
	if cells := sum(m.Counts); cells != m.NumCells() {
		return invalid("the %s counts add up to %d cells, but there are %d %s indices",
			m.View, cells, m.NumCells(), m.View.Other())
	}
	if values := sum(m.CellCounts); m.CellCounts != nil && values != m.NumValues() {
		return invalid("the cell counts add up to %d values, but there are %d", values, m.NumValues())
	}
	if m.Wide() {
		return validateIndices(m, m.WideIndices)
	}
	return validateIndices(m, m.Indices)
}

// ValidateShape makes the checks of [Matrix.Validate] that take constant time:
// those of the shape and of the arrays' lengths.
func (m *Matrix[T]) ValidateShape() error {
	if m == nil {
		return invalid("it is nil")
	}
	divided, indexed := m.Extents()
	switch {
	case m.View > ColumnView:
		return invalid("view %d is neither RowView nor ColumnView", uint8(m.View))
	case m.Rows < 0 || m.Cols < 0:
		return invalid("the shape %d x %d is negative", m.Rows, m.Cols)
	case m.First < 0 || m.First > divided-len(m.Counts):
		return invalid("%d %ss starting at %d do not fit the shape %d x %d",
			len(m.Counts), m.View, m.First, m.Rows, m.Cols)
	case m.Wide() && len(m.Indices) > 0:
		return invalid("%d %ss need WideIndices, not Indices", indexed, m.View.Other())
	case !m.Wide() && len(m.WideIndices) > 0:
		return invalid("%d %ss need Indices, not WideIndices", indexed, m.View.Other())
	case m.ValueLen < 0:
		return invalid("the value length %d is negative", m.ValueLen)
	case len(m.Values)%m.valueLen() != 0:
		return invalid("%d elements are not a whole number of values of length %d", len(m.Values), m.ValueLen)
	case m.CellCounts != nil && len(m.CellCounts) != m.NumCells():
		return invalid("there are %d cells but %d cell counts", m.NumCells(), len(m.CellCounts))
	case m.CellCounts == nil && m.NumValues() != m.NumCells():
		return invalid("there are %d cells but %d values, and no cell counts", m.NumCells(), m.NumValues())
	}
	return nil
}

func validateIndices[T any, I uint32 | uint64](m *Matrix[T], indices []I) error {
	_, limit := m.Extents()
	for i, count := range m.Counts {
		for _, index := range indices[:count] {
			if uint64(index) >= uint64(limit) {
				return invalid("%s %d has a cell in %s %d, outside the shape %d x %d",
					m.View, m.First+i, m.View.Other(), index, m.Rows, m.Cols)
			}
		}
		indices = indices[count:]
	}
	return nil
}

func sum(counts []uint32) (total int) {
	for _, n := range counts {
		total += int(n)
	}
	return total
}
