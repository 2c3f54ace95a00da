package matrixmarket

import (
	"encoding/binary"
	"sort"

	"github.com/weft-hpc/weft/xcsr/coo"
)

// Expand turns stored entries into those of the matrix. The file has first
// stored entries before them, and at most h.Entries with them. The mirror image
// of an entry comes right after it.
func (h *Header) Expand(e *coo.Entries, first int) {
	if e.Len() == 0 {
		return
	}
	if h.Array {
		h.place(e, first)
	}
	if h.Symmetry != General {
		*e = h.mirror(e)
	}
}

// place gives the values of an array their rows and columns.
func (h *Header) place(e *coo.Entries, first int) {
	col := sort.Search(h.Cols, func(col int) bool { return h.storedBefore(col+1) > first })
	row := h.topRow(col) + first - h.storedBefore(col)
	for i := range e.Rows {
		e.Rows[i], e.Cols[i] = uint64(row), uint64(col)
		if row++; row == h.Rows {
			col++
			row = h.topRow(col)
		}
	}
}

// topRow returns the first row that an array stores of a column.
func (h *Header) topRow(col int) int {
	switch h.Symmetry {
	case General:
		return 0
	case SkewSymmetric:
		return col + 1
	}
	return col
}

// storedBefore returns the number of values in an array's first columns.
func (h *Header) storedBefore(col int) int {
	return col*h.Rows - col*(h.topRow(0)+h.topRow(col-1))/2
}

func (h *Header) mirror(stored *coo.Entries) coo.Entries {
	size := h.Type.Size()
	both := coo.Entries{
		Rows:   make([]uint64, 0, 2*stored.Len()),
		Cols:   make([]uint64, 0, 2*stored.Len()),
		Values: make([]byte, 0, 2*len(stored.Values)),
	}
	for i, row := range stored.Rows {
		col, value := stored.Cols[i], stored.Values[i*size:][:size]
		both.Rows, both.Cols, both.Values = append(both.Rows, row), append(both.Cols, col), append(both.Values, value...)
		if row != col {
			both.Rows, both.Cols, both.Values = append(both.Rows, col), append(both.Cols, row), append(both.Values, value...)
			h.reflect(both.Values[len(both.Values)-size:])
		}
	}
	return both
}

// reflect changes a value into that of its mirror image.
func (h *Header) reflect(value []byte) {
	const signBit = 0x80 // in the last byte of a float64
	switch {
	case h.Symmetry == SkewSymmetric && h.Type == coo.Int64:
		binary.LittleEndian.PutUint64(value, -binary.LittleEndian.Uint64(value))
	case h.Symmetry == SkewSymmetric:
		for last := 7; last < len(value); last += 8 {
			value[last] ^= signBit
		}
	case h.Symmetry == Hermitian && h.Type == coo.Complex128:
		value[15] ^= signBit
	}
}
