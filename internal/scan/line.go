// Package scan holds the lexical pieces that the text formats share: lines
// with any kind of end, and numbers.
package scan

import (
	"bytes"
	"strconv"
	"strings"
	"unicode"
)

// Line splits the first line from text, and returns it without its end (LF,
// CRLF or CR) along with the length of both. The length is 0 if the line may
// go on in text that is yet to come.
func Line(text []byte, final bool) (line []byte, length int) {
	end := 0
	for end < len(text) && text[end] != '\n' && text[end] != '\r' {
		end++
	}
	return text[:end], PastLineEnd(text, end, final)
}

// PastLineEnd returns the offset just past the line end at text[end:], or 0 if
// that depends on text that is yet to come.
func PastLineEnd(text []byte, end int, final bool) int {
	switch {
	case end < len(text) && text[end] == '\n':
		return end + 1
	case end+1 < len(text):
		if text[end+1] == '\n' {
			return end + 2
		}
		return end + 1
	case final:
		return len(text)
	}
	return 0
}

// WholeLines returns the length of the complete lines at the start of text. A
// last CR does not complete one, since an LF may follow it.
func WholeLines(text []byte) int {
	end := len(text)
	if end > 0 && text[end-1] == '\r' {
		end--
	}
	for end > 0 && text[end-1] != '\n' && text[end-1] != '\r' {
		end--
	}
	return end
}

// CountLineEnds counts the line ends in text.
func CountLineEnds(text []byte) int {
	return bytes.Count(text, []byte("\n")) + bytes.Count(text, []byte("\r")) - bytes.Count(text, []byte("\r\n"))
}

// SkipBlanks returns the offset of the first byte from i on that is neither a
// space nor a tab.
func SkipBlanks(text []byte, i int) int {
	for i < len(text) && (text[i] == ' ' || text[i] == '\t') {
		i++
	}
	return i
}

// IsEmpty reports whether a line has only blanks, or the end-of-file mark of DOS.
func IsEmpty(line []byte) bool {
	return len(bytes.Trim(line, " \t\f\x1a")) == 0
}

// Excerpt quotes the start of text for an error message.
func Excerpt[T string | []byte](text T) string {
	const limit = 60
	if len(text) > limit {
		return strconv.Quote(string(text[:limit])) + "..."
	}
	return strconv.Quote(string(text))
}

// Path returns a file's name for a message: in quotes, unless it is plain enough
// that neither a terminal nor a reader could mistake any of it.
func Path(name string) string {
	if name == "" || strings.ContainsFunc(name, func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("/._-+#@=,~%", r)
	}) {
		return strconv.Quote(name)
	}
	return name
}
