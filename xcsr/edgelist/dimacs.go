package edgelist

import (
	"bytes"
	"fmt"
	"io"
	"regexp"
	"strconv"

	"github.com/weft-hpc/weft/internal/scan"
	"github.com/weft-hpc/weft/xcsr/coo"
)

// A Problem is what the line "p sp VERTICES EDGES" of a DIMACS file declares.
// Its vertices count from 1, and its comments start with "c".
type Problem struct {
	Vertices, Edges int
	Letter          string // before each edge: "a" for an arc, or "e"
}

var (
	problemLine = regexp.MustCompile(`^\s*p\s+[A-Za-z]+\s+(\d{1,18})\s+(\d{1,18})\s*$`)
	dimacsEdge  = regexp.MustCompile(`^\s*([ae])\s+\d+\s+\d+(\s|$)`)
)

// startsWithLetter reports whether a line's first word is the letter.
func startsWithLetter(line []byte, letter byte) bool {
	line = line[scan.SkipBlanks(line, 0):]
	return len(line) > 0 && line[0] == letter && (len(line) == 1 || line[1] <= ' ')
}

// detectDIMACS returns nil for a file of any other form.
func detectDIMACS(text []byte, final bool) (*Layout, error) {
	var problem *Problem
	for at := (coo.Position{}); ; at.Lines++ {
		line, length := scan.Line(text[at.Bytes:], final)
		if length == 0 && !final && at.Bytes > 0 && (problem != nil || startsWithLetter(text, 'c') && len(text) < maxPrologue) {
			return nil, io.ErrUnexpectedEOF
		}
		if sizes := problemLine.FindSubmatch(line); sizes != nil && problem == nil {
			problem = &Problem{Letter: "a"}
			problem.Vertices, _ = strconv.Atoi(string(sizes[1])) // 18 digits fit
			problem.Edges, _ = strconv.Atoi(string(sizes[2]))
		} else if length == 0 || !scan.IsEmpty(line) && !startsWithLetter(line, 'c') && (problem == nil || !startsWithLetter(line, 'n')) {
			edge := dimacsEdge.FindSubmatch(line)
			if problem == nil || edge == nil && length > 0 {
				return nil, nil
			}
			if edge != nil {
				problem.Letter = string(edge[1])
			}
			return &Layout{
				Preamble: string(text[:at.Bytes]), Separator: Blanks, LineEnd: lineEndOf(text), Body: at, DIMACS: problem,
				Fields: max(len(bytes.Fields(line)), 3), Source: 1, Target: 2, Numbered: true, NoQuotes: true, Marking: NoComments,
			}, nil
		}
		at.Bytes += length
	}
}

// check refuses a line that is no edge of the problem.
func (d *Problem) check(line []byte, source, target uint64) error {
	switch {
	case !startsWithLetter(line, d.Letter[0]):
		return fmt.Errorf("%s does not start with %q, as the edges of this DIMACS file do", scan.Excerpt(line), d.Letter)
	case max(source-1, target-1) >= uint64(d.Vertices):
		return fmt.Errorf("%s has a vertex out of range: the problem line allows 1 to %d", scan.Excerpt(line), d.Vertices)
	}
	return nil
}
