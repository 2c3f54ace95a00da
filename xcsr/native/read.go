package native

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/bits"
	"sort"

	"github.com/weft-hpc/weft/xcsr/coo"
)

// Read reads and checks a whole file of the given size.
func Read(r io.ReaderAt, size int64) (*Header, *Part, error) {
	h, err := ReadHeader(r, size)
	if err != nil {
		return nil, nil, err
	}
	whole, digest, err := h.ReadPart(r, 0, 1)
	if err == nil {
		err = h.Check(digest)
	}
	if err != nil {
		return nil, nil, err
	}
	return h, whole, nil
}

// ReadPart reads one of a number of parts, which have about as many cells each.
// The header must come from [ReadHeader].
func (h *Header) ReadPart(file io.ReaderAt, index, parts int) (*Part, Digest, error) {
	r := &partReader{Header: h, file: file, first: index == 0, last: index == parts-1}
	p := new(Part)

	firstRow, endRow := r.rowAt(index, parts), r.rowAt(index+1, parts)
	p.RowIDs = r.words(rowIDs, firstRow, endRow)
	var from, to int
	p.RowEnds, from, to = r.ends(rowStarts, firstRow, endRow, columns)
	p.Columns = r.words(columns, from, to)
	p.CellEnds, from, to = r.ends(cellStarts, from, to, values)
	p.Values = r.bytes(values, from, to)

	vertices := h.length(nameStarts) - 1
	p.NameEnds, from, to = r.ends(nameStarts, share(vertices, index, parts), share(vertices, index+1, parts), names)
	p.Names = r.bytes(names, from, to)
	if r.first {
		p.Metadata = r.bytes(metadata, 0, h.length(metadata))
	}

	if firstRow > 0 && len(p.RowIDs) > 0 && r.word(rowIDs, firstRow-1) >= p.RowIDs[0] {
		r.fail(damaged("its rows are out of order"))
	}
	if r.err == nil {
		r.err = h.validate(p)
	}
	if r.err != nil {
		return nil, Digest{}, r.err
	}
	return p, r.read, nil
}

// PartSize returns about how many bytes [Header.ReadPart] allocates for a part. Of
// a damaged file, that is no more than its size.
func (h *Header) PartSize(file io.ReaderAt, index, parts int) int {
	r := &partReader{Header: h, file: file}
	follow := func(array, from, to, indexed int) (int, int) {
		total := uint64(h.length(indexed))
		start := min(r.word(array, from), total)
		return int(start), int(min(max(r.word(array, to), start), total))
	}
	firstRow := r.rowAt(index, parts)
	endRow := max(r.rowAt(index+1, parts), firstRow)
	firstCell, endCell := follow(rowStarts, firstRow, endRow, columns)
	from, to := follow(cellStarts, firstCell, endCell, values)
	return 16*(endRow-firstRow+endCell-firstCell) + (to-from)*h.elementSize(values) +
		(8*h.length(nameStarts)+h.length(names))/parts + h.length(metadata)
}

// share returns total*index/parts.
func share(total, index, parts int) int {
	high, low := bits.Mul64(uint64(total), uint64(index))
	quotient, _ := bits.Div64(high, low, uint64(parts))
	return int(quotient)
}

// A partReader reads nothing more after its first error.
type partReader struct {
	*Header
	file        io.ReaderAt
	first, last bool
	read        Digest
	err         error
}

func (r *partReader) fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

// rowAt returns the first listed row of a part.
func (r *partReader) rowAt(index, parts int) int {
	if index == parts {
		return r.length(rowIDs)
	}
	cell := uint64(share(r.length(columns), index, parts))
	return sort.Search(r.length(rowIDs), func(row int) bool { return r.word(rowStarts, row) >= cell })
}

// peek fills dst from an element of an array on, outside the checksum.
func (r *partReader) peek(dst []byte, array, element int) {
	if r.err != nil || len(dst) == 0 {
		return
	}
	n, err := r.file.ReadAt(dst, r.digest.offset(array)+int64(element*r.elementSize(array)))
	if n < len(dst) && errors.Is(err, io.EOF) {
		r.fail(fmt.Errorf("%w: it shrank while it was read", ErrTruncated))
	} else if n < len(dst) {
		r.fail(err)
	}
}

func (r *partReader) word(array, element int) uint64 {
	var word [8]byte
	r.peek(word[:], array, element)
	return binary.LittleEndian.Uint64(word[:])
}

// take is peek for the bytes that this part answers for.
func (r *partReader) take(dst []byte, array, element int) {
	r.peek(dst, array, element)
	r.read.bytes[array] += len(dst)
	r.read.crcs[array] = crc32.Update(r.read.crcs[array], crc32.IEEETable, dst)
}

func (r *partReader) bytes(array, from, to int) []byte {
	dst := make([]byte, (to-from)*r.elementSize(array))
	r.take(dst, array, from)
	return dst
}

func (r *partReader) words(array, from, to int) []uint64 {
	const atOnce = 1 << 17
	words := make([]uint64, 0, to-from)
	buffer := make([]byte, 8*min(to-from, atOnce))
	for ; from < to; from += atOnce {
		piece := buffer[:8*min(to-from, atOnce)]
		r.take(piece, array, from)
		for ; len(piece) > 0; piece = piece[8:] {
			words = append(words, binary.LittleEndian.Uint64(piece))
		}
	}
	return words
}

// ends reads where the items from first up to end finish in the array that they
// index, counted from where the first starts, and returns their stretch of it.
func (r *partReader) ends(array, first, end, indexed int) (ends []uint64, from, to int) {
	if r.first {
		r.words(array, 0, 1)
	}
	start, stop := r.word(array, first), r.word(array, end)
	total := uint64(r.length(indexed))
	if start > stop || stop > total || r.first && start != 0 || r.last && stop != total {
		r.fail(damaged("the array %s points outside the array %s", arrayNames[array], arrayNames[indexed]))
	}
	if r.err != nil {
		return nil, 0, 0
	}
	ends = r.words(array, first+1, end+1)
	for i := range ends {
		ends[i] -= start
	}
	return ends, int(start), int(stop)
}

func (h *Header) validate(p *Part) error {
	switch {
	case !ascends(p.RowIDs, h.Rows):
		return damaged("its rows are out of order or out of range")
	case !divides(p.RowEnds, len(p.Columns)):
		return damaged("the array row_starts does not ascend")
	case !divides(p.CellEnds, len(p.Values)/h.Type.Size()):
		return damaged("the array cell_starts does not ascend")
	case !divides(p.NameEnds, len(p.Names)), bytes.IndexByte(p.Names, 0) >= 0:
		return damaged("its names are malformed")
	}
	var start uint64
	for i, end := range p.RowEnds {
		if !ascends(p.Columns[start:end], h.Cols) {
			return damaged("the columns of row %d are out of order or out of range", p.RowIDs[i])
		}
		start = end
	}
	if h.Type != coo.Text {
		return nil
	}
	start = 0
	for _, end := range p.CellEnds {
		if cell := p.Values[start:end]; cell[len(cell)-1] != 0 || bytes.Count(cell, []byte{0})%3 != 0 {
			return damaged("its text values are malformed")
		}
		start = end
	}
	return nil
}

// ascends reports whether words strictly ascend and stay below limit.
func ascends(words []uint64, limit int) bool {
	for i := 1; i < len(words); i++ {
		if words[i-1] >= words[i] {
			return false
		}
	}
	return len(words) == 0 || words[len(words)-1] < uint64(limit)
}

// divides reports whether ends cut total items into stretches, none empty.
func divides(ends []uint64, total int) bool {
	if len(ends) == 0 {
		return total == 0
	}
	return ends[0] > 0 && ends[len(ends)-1] == uint64(total) && ascends(ends, total+1)
}
