package edgelist

import (
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/weft-hpc/weft/internal/scan"
	"github.com/weft-hpc/weft/xcsr/coo"
)

// Most large files are made of plain lines: two ids and then any other fields, with
// single separators and no quotes. They are read here in one pass, and any other
// line is left to the general parser.

func (p *Parser) expectsPlainLines() bool {
	l := p.layout
	return l.Numbered && l.Source+l.Target == 1 && l.LongSeparator == "" && p.NumberColumn == 0
}

// appendPlain returns the length of the first line, or 0 if it is not plain.
func (p *Parser) appendPlain(dst *coo.Entries, text []byte) (length int) {
	source, gap := scan.Digits(text, 0)
	if !isID(text, 0, gap, source) || !p.isSeparator(text[gap]) {
		return 0
	}
	target, rest := scan.Digits(text, gap+1)
	if !isID(text, gap+1, rest, target) || !p.endsField[text[rest]] {
		return 0
	}
	end, fields := rest, 0
	if text[rest] != '\n' {
		end, fields = p.scanPlain(text, rest)
	}
	if end == 0 || 2+fields != p.layout.Fields {
		return 0
	}
	if length = scan.PastLineEnd(text, end, false); length == 0 {
		return 0
	}
	if p.layout.Source == 1 {
		source, target = target, source
	}
	values := append(dst.Values, 0, text[gap], 0)
	if end > rest {
		values = append(values, text[rest:end]...)
	}
	dst.Rows, dst.Cols, dst.Values = append(dst.Rows, source), append(dst.Cols, target), append(values, 0)
	return length
}

// isID reports whether digits of the given value are an id, with text after them.
func isID(text []byte, start, end int, value uint64) bool {
	return start < end && end < len(text) && value < math.MaxInt64 && (text[start] != '0' || end == start+1)
}

func (s *splitter) isSeparator(c byte) bool {
	return c == s.separator || c == '\t' && s.separator == Blanks
}

// scanPlain returns where the line ends, and the fields that start after text[i].
// The end is 0 if the line is not plain, or too near the end of text.
func (s *splitter) scanPlain(text []byte, i int) (end, fields int) {
	for ; i+8 < len(text); i += 8 {
		word := binary.LittleEndian.Uint64(text[i:])
		for special := scan.BytesBelow(word, '"'+1) | scan.BytesEqual(word, s.separator); special != 0; special &= special - 1 {
			at := i + bits.TrailingZeros64(special)/8
			switch c := text[at]; {
			case c == '\n' || c == '\r':
				return at, fields
			case c == '"' || c == 0:
				return 0, 0
			case s.isSeparator(c) && (s.separator != Blanks || !s.endsField[text[at+1]]):
				fields++
			}
		}
	}
	return 0, 0
}
