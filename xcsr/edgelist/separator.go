package edgelist

import (
	"bytes"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/weft-hpc/weft/internal/scan"
	"github.com/weft-hpc/weft/xcsr/coo"
)

// separators are those that Detect tries, the likeliest to be meant first.
var separators = []byte{'\t', ';', ',', '|', Blanks}

// longSeparators are tried only where none of the others will do, since names
// such as "Gene::42" hold them too.
var longSeparators = []string{"::", "||"}

// A reading is a file's first records as one separator splits them.
type reading struct {
	separator string
	records   sample
	end       coo.Position
}

// declaredSeparator reads Excel's first line, "sep=;".
func declaredSeparator(text []byte) (separator byte, ok bool) {
	line, _ := scan.Line(text, true)
	line = bytes.Trim(line, `"`)
	if len(line) < 5 || !bytes.EqualFold(line[:4], []byte("sep=")) || len(bytes.Trim(line[5:], string(line[4:5])+" ")) > 0 {
		return 0, false
	}
	return line[4], ValidSeparator(line[4])
}

// ValidSeparator reports whether a byte can separate fields.
func ValidSeparator(c byte) bool { return strings.IndexByte(" \t,;|:~^!&/=@*", c) >= 0 }

// ValidLongSeparator reports whether several bytes can separate fields.
func ValidLongSeparator(s string) bool {
	return len(s) > 1 && utf8.ValidString(s) && s == strings.TrimSpace(s) && !isMark(s[0]) && !strings.ContainsFunc(s, func(r rune) bool {
		return r == '"' || r == '?' || unicode.IsControl(r) || unicode.IsLetter(r) || unicode.IsDigit(r)
	})
}

// outdoes reports whether a reading by a long separator makes a table of the
// lines, and is not just cutting up the names in a table of the others.
func (r reading) outdoes(others []reading) bool {
	if r.fitting() == 0 || 2*r.fitting() < len(r.records) {
		return false
	}
	_, rival := best(others, reading.fitting)
	return rival < r.fitting() || r.records.count(func(r *record) bool {
		return strings.ContainsAny(r.field(0)+r.field(1), string(separators))
	}) == 0
}

// chooseReading weighs, in this order: a header that names the ends, ids at the
// start of the lines, and lines of one width.
func chooseReading(readings []reading, o *Options) (reading, error) {
	for _, r := range readings {
		if h := findHeader(r, o); h >= 0 {
			return r, nil
		}
	}
	if r, ids := best(readings, reading.leadingIDs); ids > 0 && 2*ids >= len(r.records) {
		return r, nil
	}

	blanks := readings[len(readings)-1]
	delimited, fitting := best(readings[:len(readings)-1], reading.fitting)
	if 2*fitting < len(delimited.records) || fitting == 0 ||
		fitting < blanks.fitting() && delimited.records.count(func(r *record) bool { return len(r.fields) < 2 }) >= fitting {
		return blanks, nil
	}
	for _, rival := range readings {
		if rival.separator != delimited.separator && rival.fitting() >= fitting && rivals(delimited, rival) {
			first := delimited.records[len(delimited.records)-1]
			return reading{}, first.errorf("the separator is ambiguous: %s could be separated by %s or by %s; choose with --separator",
				scan.Excerpt(first.text), separatorName(delimited.separator), separatorName(rival.separator))
		}
	}
	return delimited, nil
}

// best returns the first reading with the highest score.
func best(readings []reading, score func(reading) int) (winner reading, high int) {
	for i, r := range readings {
		if s := score(r); i == 0 || s > high {
			winner, high = r, s
		}
	}
	return winner, high
}

// leadingIDs counts the records that start with two ids. In a table of such, one
// with an empty end counts too: read as blanks, its next field would move up.
func (r reading) leadingIDs() int {
	width, _ := r.records.usualWidth()
	ids := r.records.count(func(r *record) bool { return r.hasIDs(firstTwo) })
	if r.records.count(func(r *record) bool { return len(r.fields) == width && r.hasIDs(firstTwo) }) == 0 {
		return ids
	}
	return ids + r.records.count(func(r *record) bool { return len(r.fields) == width && !r.hasEnds(firstTwo) })
}

// fitting counts the records that have the usual width, if that can hold an edge.
func (r reading) fitting() int {
	if width, records := r.records.usualWidth(); width >= 2 {
		return records
	}
	return 0
}

// rivals reports whether a second separator that fits the lines just as well
// makes as good a graph of them as the chosen one.
func rivals(chosen, rival reading) bool {
	if chosen.records.share(0, 1) != rival.records.share(0, 1) {
		return rival.records.share(0, 1)
	}
	switch {
	case chosen.separator == "\t":
		return false
	case rival.separator == " ": // names have spaces; but see "ann bob 0,5"
		return chosen.separator == "," && chosen.records.onlyDecimalCommas()
	case rival.separator == ",":
		return !rival.records.onlyDecimalCommas()
	}
	return rival.separator != "|"
}

// onlyDecimalCommas reports whether, in records that were split at commas,
// every comma stands between digits.
func (s sample) onlyDecimalCommas() bool {
	return !slices.ContainsFunc(s, func(r record) bool {
		for i := 1; i < len(r.fields); i++ {
			left, right := r.fields[i-1], r.fields[i]
			if left == "" || right == "" || !isDigit(left[len(left)-1]) || !isDigit(right[0]) {
				return true
			}
		}
		return false
	})
}
