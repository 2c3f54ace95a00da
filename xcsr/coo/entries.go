package coo

import "fmt"

// Entries lists the entries of a matrix, or the edges of a multigraph, in the
// order of their file. Rows and columns count from 0.
type Entries struct {
	Rows, Cols []uint64
	Values     []byte // one value for each entry
}

// Len returns the number of entries.
func (e *Entries) Len() int { return len(e.Rows) }

// Reset empties e and keeps its memory.
func (e *Entries) Reset() { e.Rows, e.Cols, e.Values = e.Rows[:0], e.Cols[:0], e.Values[:0] }

// A Position is a place in a text, as the bytes and the lines before it.
type Position struct {
	Bytes, Lines int
}

// A Parser reads the records of a text format.
type Parser interface {
	// Parse appends the complete records of text to dst, and returns the
	// position after them. Final says that the file ends where text does. With
	// an error, the position is that of the record at fault.
	Parse(dst *Entries, text []byte, final bool) (Position, error)
}

// A LineError is a fault in one line of a file.
type LineError struct {
	Line int // from 1
	Err  error
}

func (e *LineError) Error() string { return fmt.Sprintf("line %d: %v", e.Line, e.Err) }
func (e *LineError) Unwrap() error { return e.Err }
