package native

import (
	"encoding/binary"
	"io"
)

// A Part is some consecutive rows of a matrix, and some consecutive names. Only
// rows and cells that have values are listed. Each array of ends counts from
// the start of this part.
type Part struct {
	RowIDs   []uint64 // ascending
	RowEnds  []uint64 // where each row's cells end in Columns
	Columns  []uint64 // ascending within a row
	CellEnds []uint64 // where each cell ends in Values, in units of the type's Size
	Values   []byte
	NameEnds []uint64 // where each name ends in Names
	Names    []byte
	Metadata []byte // a JSON object, or empty; in the first part only
}

// An Extent measures some consecutive parts. It holds no pointers, so it can be
// sent between ranks. The zero Extent is that of no parts.
type Extent struct {
	parts, cells, values, nameBytes uint64
}

// Add returns the extent of both e and next.
func (e Extent) Add(next Extent) Extent {
	return Extent{e.parts + next.parts, e.cells + next.cells, e.values + next.values, e.nameBytes + next.nameBytes}
}

// Extent returns the extent of p alone.
func (p *Part) Extent() Extent {
	e := Extent{parts: 1, cells: uint64(len(p.Columns)), nameBytes: uint64(len(p.Names))}
	if e.cells > 0 {
		e.values = p.CellEnds[e.cells-1]
	}
	return e
}

// Encode returns p's share of the file, given the extent of the parts before it.
// The result may share memory with p.
func (p *Part) Encode(before Extent) *Arrays {
	first := before.parts == 0
	return &Arrays{
		rowIDs:     encodeWords(p.RowIDs, 0, false),
		rowStarts:  encodeWords(p.RowEnds, before.cells, first),
		columns:    encodeWords(p.Columns, 0, false),
		cellStarts: encodeWords(p.CellEnds, before.values, first),
		nameStarts: encodeWords(p.NameEnds, before.nameBytes, first),
		values:     p.Values,
		names:      p.Names,
		metadata:   p.Metadata,
	}
}

func encodeWords(words []uint64, base uint64, leadingZero bool) []byte {
	encoded := make([]byte, 0, 8*(len(words)+1))
	if leadingZero {
		encoded = encoded[:8]
	}
	for _, word := range words {
		encoded = binary.LittleEndian.AppendUint64(encoded, base+word)
	}
	return encoded
}

// Write writes a whole matrix, after checking that it would read back.
func Write(w io.Writer, h *Header, whole *Part) error {
	arrays := whole.Encode(Extent{})
	sized := *h
	sized.digest = arrays.Digest()
	if err := sized.checkLengths(); err != nil {
		return err
	}
	if err := sized.validate(whole); err != nil {
		return err
	}
	for _, piece := range append([][]byte{h.Encode(sized.digest)}, arrays[:]...) {
		if _, err := w.Write(piece); err != nil {
			return err
		}
	}
	return nil
}
