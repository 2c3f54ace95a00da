package edgelist

import "slices"

// A Content is what a column holds in the first edges of a file.
type Content int

// The contents.
const (
	Anything Content = iota
	Numbers          // or dates and times; some may be missing
	Nothing          // as after a separator that ends every line
)

func (s sample) contents(width int) []Content {
	contents := make([]Content, max(width, 1))
	for column := range contents {
		if s.all(column, isQuantity) {
			contents[column] = Numbers
		} else if len(s) > 0 && !slices.ContainsFunc(s, func(r record) bool { return r.field(column) != "" }) {
			contents[column] = Nothing
		}
	}
	return contents
}

// agree reports whether a line has no word where the edges have numbers.
func agree(contents []Content, field func(column int) string) bool {
	for column, content := range contents {
		if content == Numbers && !isQuantity(field(column)) && !isMissing(field(column)) {
			return false
		}
	}
	return true
}

func (l *Layout) content(column int) Content {
	if column < len(l.Contents) {
		return l.Contents[column]
	}
	return Anything
}

// UsedFields returns the number of fields on a line, without those at its end
// that the first edges all leave empty.
func (l *Layout) UsedFields() int {
	used := l.Fields
	for used > max(l.Source, l.Target)+1 && l.content(used-1) == Nothing {
		used--
	}
	return used
}
