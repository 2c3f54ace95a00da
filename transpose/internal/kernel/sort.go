package kernel

// A Sorter is the scratch memory for sorting one bucket at a time.
type Sorter struct {
	staged  Cells    // a copy of the bucket
	keys    []uint16 // of the staged cells
	cursors []Cursor // for each row of the block, where its next cell goes
	ahead   Cursor   // where the next bucket starts, to be prefetched
}

// Sort puts the staged cells from start to end in the order of their keys, and
// keeps the order of those with the same key. The bucket's rows begin skip rows
// into their block, and Sort writes the number of cells in each to rowCounts.
func (s *Sorter) Sort(k *Kernel, start, end Cursor, skip int, rowCounts []uint32) {
	s.keys, s.ahead = k.Keys[start.Cell:end.Cell], end
	s.cursors = append(s.cursors[:0], make([]Cursor, 1<<k.Shift)...)
	s.measureRows(k, start)

	next, longest := start, 0
	for i := range rowCounts {
		row := s.cursors[skip+i]
		rowCounts[i], s.cursors[skip+i] = uint32(row.Cell), next
		next = Cursor{next.Cell + row.Cell, next.Byte + row.Byte}
		longest = max(longest, row.Cell)
	}
	if longest == len(s.keys) {
		return // a lone hub, however large, needs no copy
	}

	s.copyBucket(k, start, end)
	if fast, ok := k.assembly(); ok {
		fast.scatter(k, s)
	} else {
		s.scatter(k)
	}
}

func (s *Sorter) measureRows(k *Kernel, start Cursor) {
	rows, mask := s.cursors, len(s.cursors)-1
	if !k.Counted {
		for _, key := range s.keys {
			rows[int(key)&mask].Cell++
		}
		return
	}
	counts, size := k.Dst.Counts[start.Cell:][:len(s.keys)], k.ValueSize
	for cell, key := range s.keys {
		row := &rows[int(key)&mask]
		row.Cell++
		row.Byte += int(counts[cell]) * size
	}
}

func (s *Sorter) copyBucket(k *Kernel, start, end Cursor) {
	staged := &s.staged
	staged.Indices, staged.Wide = staged.Indices[:0], staged.Wide[:0]
	if len(k.Dst.Wide) > 0 {
		staged.Wide = append(staged.Wide, k.Dst.Wide[start.Cell:end.Cell]...)
	} else {
		staged.Indices = append(staged.Indices, k.Dst.Indices[start.Cell:end.Cell]...)
	}
	if k.Counted {
		staged.Counts = append(staged.Counts[:0], k.Dst.Counts[start.Cell:end.Cell]...)
	}
	staged.Values = append(staged.Values[:0], k.Dst.Values[start.Byte:end.Byte]...)
}

func (s *Sorter) scatter(k *Kernel) {
	values, mask := s.staged.Values, len(s.cursors)-1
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
