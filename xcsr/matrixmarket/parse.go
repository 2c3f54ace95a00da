package matrixmarket

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/weft-hpc/weft/internal/scan"
	"github.com/weft-hpc/weft/xcsr/coo"
)

// Parse implements [coo.Parser] for the text after the header. It appends the
// entries as they are stored; see [Header.Expand].
func (h *Header) Parse(dst *coo.Entries, text []byte, final bool) (coo.Position, error) {
	if !final {
		text = text[:scan.WholeLines(text)]
	}
	var at coo.Position
	for ; at.Bytes < len(text); at.Lines++ {
		rest := text[at.Bytes:]
		if length := h.parsePlain(dst, rest); length > 0 {
			at.Bytes += length
			continue
		}
		if length := fillerLength(rest); length > 0 {
			at.Bytes += length
			continue
		}
		end, err := h.parseEntry(dst, rest)
		if err != nil {
			return at, err
		}
		at.Bytes += scan.PastLineEnd(rest, end, true)
	}
	return at, nil
}

// Locate returns the position in text of a stored entry, counted from 0.
func Locate(text []byte, entry int) coo.Position {
	var at coo.Position
	for ; at.Bytes < len(text); at.Lines++ {
		line, length := scan.Line(text[at.Bytes:], true)
		if !isFiller(line) {
			if entry--; entry < 0 {
				break
			}
		}
		at.Bytes += length
	}
	return at
}

// fillerLength returns the length of the first line if it holds no entry.
func fillerLength(text []byte) int {
	if i := scan.SkipBlanks(text, 0); i < len(text) && text[i] > '%' {
		return 0
	}
	if line, length := scan.Line(text, true); isFiller(line) {
		return length
	}
	return 0
}

// parsePlain reads the first line of text if it is an entry as programs write
// them, and returns its length. It leaves any other line, and every fault, to
// parseEntry.
func (h *Header) parsePlain(dst *coo.Entries, text []byte) (length int) {
	row, i := scan.Digits(text, 0)
	if h.Array || row-1 >= uint64(h.Rows) || i == len(text) || text[i] != ' ' {
		return 0
	}
	col, i := scan.Digits(text, i+1)
	if col-1 >= uint64(h.Cols) {
		return 0
	}
	values := dst.Values
	if h.Type == coo.Pattern {
		values = append(values, 1)
	}
	for range h.Type.Size() / 8 {
		if i+1 >= len(text) || text[i] != ' ' {
			return 0
		}
		var stored uint64
		if stored, i = h.plainNumber(text, scan.SkipBlanks(text, i+1)); i == 0 {
			return 0
		}
		values = binary.LittleEndian.AppendUint64(values, stored)
	}
	if i == len(text) || text[i] != '\n' && text[i] != '\r' {
		return 0
	}
	dst.Rows, dst.Cols, dst.Values = append(dst.Rows, row-1), append(dst.Cols, col-1), values
	return scan.PastLineEnd(text, i, true)
}

// plainNumber returns the bits of the number at text[i:], and the offset after it or 0.
func (h *Header) plainNumber(text []byte, i int) (stored uint64, end int) {
	if h.Type == coo.Float64 || h.Type == coo.Complex128 {
		value, end := scan.PlainFloat(text, i)
		return math.Float64bits(value), end
	}
	negative := h.Type == coo.Int64 && i < len(text) && text[i] == '-'
	if negative {
		i++
	}
	if stored, end = scan.Digits(text, i); end == i || stored > math.MaxInt64 {
		return 0, 0
	}
	if negative {
		stored = -stored
	}
	return stored, end
}

// parseEntry reads the first line of text, and returns where its line end is.
func (h *Header) parseEntry(dst *coo.Entries, text []byte) (end int, err error) {
	var row, col uint64
	if !h.Array {
		if row, end, err = parseIndex(text, end, "row", h.Rows); err != nil {
			return 0, err
		}
		if col, end, err = parseIndex(text, end, "column", h.Cols); err != nil {
			return 0, err
		}
	}
	values := dst.Values
	if h.Type == coo.Pattern {
		values = append(values, 1)
	}
	for range h.Type.Size() / 8 {
		var word []byte
		word, end = nextWord(text, end)
		if values, err = h.appendNumber(values, word); err != nil {
			return 0, err
		}
	}
	surplus, end := nextWord(text, end)
	if len(surplus) > 0 {
		return 0, fmt.Errorf("%s follows a complete entry; check the banner's format and field", scan.Excerpt(surplus))
	}
	dst.Rows, dst.Cols, dst.Values = append(dst.Rows, row), append(dst.Cols, col), values
	return end, nil
}

var endsWord = [256]bool{' ': true, '\t': true, '\n': true, '\r': true}

// nextWord returns the word at or after text[i], which is empty at a line end.
func nextWord(text []byte, i int) (word []byte, end int) {
	start := scan.SkipBlanks(text, i)
	for end = start; end < len(text) && !endsWord[text[end]]; {
		end++
	}
	return text[start:end], end
}

func parseIndex(text []byte, i int, axis string, size int) (index uint64, end int, err error) {
	index, end = scan.Digits(text, scan.SkipBlanks(text, i))
	if index-1 < uint64(size) && end < len(text) && endsWord[text[end]] {
		return index - 1, end, nil
	}
	word, end := nextWord(text, i)
	if len(word) == 0 {
		return 0, 0, fmt.Errorf("the entry has no %s; the file may be truncated", axis)
	}
	signed, err := scan.Int(word)
	if err != nil {
		return 0, 0, fmt.Errorf("the %s index %w", axis, err)
	}
	if signed < 1 || signed > int64(size) {
		return 0, 0, fmt.Errorf("the %s index %d is out of range: the header allows 1 to %d", axis, signed, size)
	}
	return uint64(signed - 1), end, nil
}

func (h *Header) appendNumber(values, word []byte) ([]byte, error) {
	if len(word) == 0 {
		return nil, errors.New("the entry lacks a value; the file may be truncated, or its banner names the wrong field")
	}
	values, err := h.Type.AppendNumber(values, word)
	if err == nil && h.Symmetry == SkewSymmetric && h.Type == coo.Int64 && binary.LittleEndian.Uint64(values[len(values)-8:]) == 1<<63 {
		err = fmt.Errorf("the mirror image of %s does not fit in a signed 64-bit integer", word)
	}
	return values, err
}
