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

	front, back []Cursor // the sizes of rows in the halves of a heavy bucket
}

// Sort puts the staged cells from start to end in the order of their keys, and
// keeps the order of those with the same key. The bucket's rows begin skip rows
// into their block, and Sort writes the number of cells in each to rowCounts.
func (s *Sorter) Sort(k *Kernel, start, end Cursor, skip int, rowCounts []uint32) {
	switch row, lone := k.loneRow(start, end); {
	case lone: // a hub, however large, needs no copy
		clear(rowCounts)
		rowCounts[row-skip] = uint32(end.Cell - start.Cell)
	case k.weigh(end.minus(start)) > k.HeavyBucket:
		s.sortInHalves(k, start, end, skip, rowCounts)
	default:
		s.sortAside(k, start, end, skip, rowCounts)
		s.copyBack(k, start)
	}
}

// loneRow reports whether the cells from start to end are all in one row of their block.
func (k *Kernel) loneRow(start, end Cursor) (row int, lone bool) {
	mask := uint16(1<<k.Shift - 1)
	first := k.Keys[start.Cell] & mask
	for _, key := range k.Keys[start.Cell:end.Cell] {
		if key&mask != first {
			return 0, false
		}
	}
	return int(first), true
}

// sortAside sorts at least one cell into the scratch memory, and leaves the
// cursors at the ends of their rows.
func (s *Sorter) sortAside(k *Kernel, start, end Cursor, skip int, rowCounts []uint32) {
	s.keys, s.staged = k.Keys[start.Cell:end.Cell], k.slice(&k.Dst, start, end)
	s.cursors = k.measureRows(s.cursors, start, end)
	s.prepareScratch(k, s.placeRows(k, s.cursors[skip:], rowCounts))
	if fast, ok := k.assembly(); ok {
		fast.scatter(&s.scratch, s)
	} else {
		s.scatter()
	}
	s.staged = Cells{} // it is the caller's memory
}

// copyBack copies the sorted cells to the result, without the gaps.
func (s *Sorter) copyBack(k *Kernel, to Cursor) {
	var start Cursor
	for _, end := range s.gaps {
		k.copyCells(to, k.slice(&s.scratch.Dst, start, end))
		to, start = to.plus(end.minus(start)), k.pastGap(end)
	}
}

// measureRows returns the size of each row of a block, among the cells from start
// to end. Unless cells are Counted, it leaves out the bytes.
func (k *Kernel) measureRows(rows []Cursor, start, end Cursor) []Cursor {
	rows = pages.Resize(rows, 1<<k.Shift)
	clear(rows)
	keys, mask := k.Keys[start.Cell:end.Cell], len(rows)-1
	if !k.Counted {
		for _, key := range keys {
			rows[int(key)&mask].Cell++
		}
		return rows
	}
	counts, size := k.Dst.Counts[start.Cell:][:len(keys)], k.ValueSize
	for cell, key := range keys {
		row := &rows[int(key)&mask]
		row.Cell++
		row.Byte += int(counts[cell]) * size
	}
	return rows
}

// placeRows turns the sizes of rows into their places in the scratch memory, and
// returns the room needed.
func (s *Sorter) placeRows(k *Kernel, rows []Cursor, rowCounts []uint32) (next Cursor) {
	s.gaps = s.gaps[:0]
	for i := range rowCounts {
		row := k.withBytes(rows[i])
		rowCounts[i], rows[i], next = uint32(row.Cell), next, next.plus(row)
		if row.Cell >= longRow {
			s.gaps, next = append(s.gaps, next), k.pastGap(next)
		}
	}
	s.gaps = append(s.gaps, next)
	return next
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

// copyCells copies cells to a place in Dst, which they may overlap.
func (k *Kernel) copyCells(to Cursor, cells Cells) {
	place := k.slice(&k.Dst, to, to.plus(Cursor{cells.Len(), len(cells.Values)}))
	copy(place.Indices, cells.Indices)
	copy(place.Wide, cells.Wide)
	copy(place.Counts, cells.Counts)
	copy(place.Values, cells.Values)
}
