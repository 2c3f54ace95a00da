package kernel

import "github.com/weft-hpc/weft/internal/pages"

// Rows of the same length would put their ends in the same cache sets. A gap after
// each long row in the scratch memory spreads them out.
const (
	longRow = 128 // cells
	gap     = 17  // cells; with cells that differ in size, as many cache lines of values
)

// A Sorter is the scratch memory for sorting one bucket at a time.
type Sorter struct {
	staged  Cells    // the bucket
	keys    []uint16 // of its cells
	cursors []Cursor // for each row of the block, where its next cell goes
	gaps    []Cursor // where they start
	scratch Kernel   // Dst holds the sorted cells and the gaps
}

// Sort puts the staged cells from start to end in the order of their keys, and
// keeps the order of those with the same key. The bucket's rows begin skip rows
// into their block, and Sort writes the number of cells in each to rowCounts.
func (s *Sorter) Sort(k *Kernel, start, end Cursor, skip int, rowCounts []uint32) {
	s.keys, s.staged = k.Keys[start.Cell:end.Cell], k.slice(&k.Dst, start, end)
	defer func() { s.staged = Cells{} }()
	s.cursors = pages.Resize(s.cursors, 1<<k.Shift)
	s.measureRows(k)
	size, longest := s.placeRows(k, s.cursors[skip:], rowCounts)
	if longest == len(s.keys) {
		return // a lone hub, however large, needs no copy
	}

	s.prepareScratch(k, size)
	if fast, ok := k.assembly(); ok {
		fast.scatter(&s.scratch, s)
	} else {
		s.scatter()
	}

	var from Cursor
	for _, to := range s.gaps {
		sorted := k.slice(&s.scratch.Dst, from, to)
		place := k.slice(&k.Dst, start, end)
		copy(place.Counts, sorted.Counts)
		start.Cell += copy(place.Indices, sorted.Indices) + copy(place.Wide, sorted.Wide)
		start.Byte += copy(place.Values, sorted.Values)
		from = k.pastGap(to)
	}
}

func (s *Sorter) measureRows(k *Kernel) {
	rows, mask := s.cursors, len(s.cursors)-1
	clear(rows)
	if !k.Counted {
		for _, key := range s.keys {
			rows[int(key)&mask].Cell++
		}
		return
	}
	counts, size := s.staged.Counts[:len(s.keys)], k.ValueSize
	for cell, key := range s.keys {
		row := &rows[int(key)&mask]
		row.Cell++
		row.Byte += int(counts[cell]) * size
	}
}

// placeRows turns the sizes of rows into their places in the scratch memory. It
// returns the room needed and the most cells in a row.
func (s *Sorter) placeRows(k *Kernel, rows []Cursor, rowCounts []uint32) (next Cursor, longest int) {
	s.gaps = s.gaps[:0]
	for i := range rowCounts {
		row := rows[i]
		if !k.Counted {
			row.Byte = row.Cell * k.ValueSize
		}
		rowCounts[i], rows[i] = uint32(row.Cell), next
		next, longest = Cursor{next.Cell + row.Cell, next.Byte + row.Byte}, max(longest, row.Cell)
		if row.Cell >= longRow {
			s.gaps, next = append(s.gaps, next), k.pastGap(next)
		}
	}
	s.gaps = append(s.gaps, next)
	return next, longest
}

func (k *Kernel) pastGap(at Cursor) Cursor {
	if k.Counted {
		return Cursor{at.Cell + gap, at.Byte + gap*min(k.ValueSize, cacheLine)}
	}
	return Cursor{at.Cell + gap, at.Byte + gap*k.ValueSize}
}

func (s *Sorter) prepareScratch(k *Kernel, size Cursor) {
	s.scratch.Counted, s.scratch.ValueSize, s.scratch.Shift = k.Counted, k.ValueSize, k.Shift
	c := &s.scratch.Dst
	if len(k.Dst.Wide) > 0 {
		c.Indices, c.Wide = nil, grow(c.Wide, size.Cell)
	} else {
		c.Indices, c.Wide = grow(c.Indices, size.Cell), nil
	}
	if k.Counted {
		c.Counts = grow(c.Counts, size.Cell)
	}
	c.Values = grow(c.Values, size.Byte)
}

// grow leaves room for the next bucket to be a little larger.
func grow[T any](s []T, n int) []T {
	if n > cap(s) {
		s = pages.Make[T](n + min(n/4, pages.Huge))
	}
	return s[:n]
}

func (s *Sorter) scatter() {
	k, values, mask := &s.scratch, s.staged.Values, len(s.cursors)-1
	for cell, key := range s.keys {
		count := k.valuesIn(&s.staged, cell)
		size := int(count) * k.ValueSize
		at := k.advance(&s.cursors[int(key)&mask], size)
		k.Dst.setIndex(at.Cell, s.staged.Index(cell))
		if k.Counted {
			k.Dst.Counts[at.Cell] = count
		}
		values = values[copy(k.Dst.Values[at.Byte:], values[:size]):]
	}
}

// slice returns the cells of c from start to end.
func (k *Kernel) slice(c *Cells, start, end Cursor) Cells {
	part := Cells{Values: c.Values[start.Byte:end.Byte]}
	if len(c.Wide) > 0 {
		part.Wide = c.Wide[start.Cell:end.Cell]
	} else {
		part.Indices = c.Indices[start.Cell:end.Cell]
	}
	if k.Counted {
		part.Counts = c.Counts[start.Cell:end.Cell]
	}
	return part
}
