// Package identify holds the rule by which a file is taken for an edge list.
//
// Nearly any text with two fields a line parses as one. So a file is first held
// against the signatures of other formats, and once it is parsed, against their
// shapes. What is plainly something else is refused. What could be either is
// read as an edge list, with a warning.
package identify

import (
	"errors"
	"fmt"
)

// Totals describe all of a file that parsed as an edge list.
type Totals struct {
	Lines  int    // from the first edge on, blank lines and comments too
	Edges  int    // lines that were taken for edges
	Fields int    // on those lines together
	Widest int    // the most fields on one of them
	MaxID  uint64 // the largest end but those of the first edge; 0 if there are names
}

// A Finding is another way to read a file.
type Finding struct {
	Certain bool // the file is no edge list

	format, evidence, remedy string
	line                     int // if not 0, only this line is in doubt, and evidence says all
	ofColumns                bool
}

// Judge returns what else a file is or may be, or nil if it is an edge list.
// The totals are nil for a file that did not parse.
func (s *Sample) Judge(t *Totals) *Finding {
	if t == nil && s.whole {
		t = s.totals()
	}
	if len(s.rows) == 0 {
		return nil
	}
	for _, shape := range []func(*Totals) *Finding{
		s.bracketedPairs, s.metis, s.sizedMatrix, s.squareMatrix, s.countLine, s.multilineLists, s.leadingKey, s.edgeIndex, s.adjacencyLists, s.otherTable,
	} {
		if f := shape(t); f != nil {
			return f
		}
	}
	return nil
}

// Refusal is the error for a file that is certainly no edge list.
func (f *Finding) Refusal() error {
	return fmt.Errorf("the file is %s: %s; %s (if it is an edge list after all, pass --from edges)", f.format, f.evidence, f.remedy)
}

// Warning is for a file that was read as an edge list regardless.
func (f *Finding) Warning() error {
	if f.line > 0 {
		return errors.New(f.lineDoubt())
	}
	return fmt.Errorf("read as an edge list, but it may be %s: %s; if so, %s; if not, pass --from edges", f.format, f.evidence, f.remedy)
}

// Hint is for the end of an error that came of reading the file as an edge list.
func (f *Finding) Hint() string {
	if f.line > 0 {
		return f.lineDoubt()
	}
	return fmt.Sprintf("the file seems to be %s: %s; if so, %s", f.format, f.evidence, f.remedy)
}

func (f *Finding) lineDoubt() string { return fmt.Sprintf("line %d: %s", f.line, f.evidence) }

// OfFirstLine reports whether all that is in doubt is the first line of the table.
func (f *Finding) OfFirstLine() bool { return f.line > 0 }

// OfColumns reports whether all that is in doubt is which columns are the ends.
func (f *Finding) OfColumns() bool { return f.ofColumns }
