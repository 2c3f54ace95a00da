package kernel

import "github.com/weft-hpc/weft/internal/pages"

// A Cursor is a place in [Cells], or the distance between two. Unless cells are
// Counted, its fields are equal.
type Cursor struct{ Cell, Value int }

// Plus returns the sum of two cursors.
func (c Cursor) Plus(d Cursor) Cursor  { return Cursor{c.Cell + d.Cell, c.Value + d.Value} }
func (c Cursor) minus(d Cursor) Cursor { return Cursor{c.Cell - d.Cell, c.Value - d.Value} }
func (c Cursor) exceeds(d Cursor) bool { return c.Cell > d.Cell || c.Value > d.Value }

// A Table is a list of cursors that takes one word for each, or two if cells are
// Counted. Tables with an entry for each row compete with the cells for the cache.
type Table struct {
	Words  []int
	second uint // the offset of an entry's Value, and so the log2 of its words
}

// Resize gives a table n entries with any contents.
func (k *Kernel) Resize(t *Table, n int) {
	if t.second = 0; k.Counted {
		t.second = 1
	}
	t.Words = pages.Resize(t.Words, t.Offset(n))
}

// Offset returns the number of words before an entry.
func (t Table) Offset(i int) int { return i << (t.second & 1) }

// Len returns the number of entries.
func (t Table) Len() int { return len(t.Words) >> (t.second & 1) }

// At returns an entry.
func (t Table) At(i int) Cursor {
	i = t.Offset(i)
	return Cursor{t.Words[i], t.Words[i+int(t.second)]}
}

// Set changes an entry.
func (t Table) Set(i int, c Cursor) {
	i = t.Offset(i)
	t.Words[i], t.Words[i+int(t.second)] = c.Cell, c.Value
}

// Slice returns n entries, starting at first.
func (t Table) Slice(first, n int) Table {
	return Table{t.Words[t.Offset(first):t.Offset(first+n)], t.second}
}

// Sum adds up the entries.
func (t Table) Sum() (sum Cursor) {
	for i := range t.Len() {
		sum = sum.Plus(t.At(i))
	}
	return sum
}

// tally adds each cell to the entry for its key, in a table whose first is for
// origin. counts has the cells' numbers of values, if they are Counted.
func tally[K uint16 | uint32](k *Kernel, t Table, origin int, keys []K, counts []uint32) {
	for i := tallyMost(k, t, origin, keys, counts); i < len(keys); i++ {
		word := t.Offset(int(keys[i]) - origin)
		if t.Words[word]++; k.Counted {
			t.Words[word+1] += int(counts[i])
		}
	}
}

// accumulate turns the sizes of rows into their places, from next on, and returns
// the end of the last. It writes the number of cells in each to rowCounts.
func (t Table) accumulate(next Cursor, rowCounts []uint32) Cursor {
	if t.second == 0 {
		words, cell := t.Words[:len(rowCounts)], next.Cell
		for i, n := range words {
			rowCounts[i], words[i] = uint32(n), cell
			cell += n
		}
		return Cursor{cell, cell}
	}
	for i := range rowCounts {
		row := t.At(i)
		t.Set(i, next)
		rowCounts[i], next = uint32(row.Cell), next.Plus(row)
	}
	return next
}
