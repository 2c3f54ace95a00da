package kernel

// sortInHalves is for a bucket of hubs, which can be much of the result. It needs
// scratch memory for half of it: it sorts the front half in place and the back
// half aside, and merges them from the last row down.
func (s *Sorter) sortInHalves(k *Kernel, start, end Cursor, skip int, rowCounts []uint32) {
	middle := k.middle(start, end)
	s.front, s.back = k.measureRows(s.front, start, middle), k.measureRows(s.back, middle, end)
	s.sortAside(k, start, middle, skip, rowCounts)
	s.copyBack(k, start)
	s.sortAside(k, middle, end, skip, rowCounts)

	for row := skip + len(rowCounts) - 1; row >= skip; row-- {
		front, back, aside := k.withBytes(s.front[row]), k.withBytes(s.back[row]), k.withBytes(s.cursors[row])
		end = end.minus(back)
		k.copyCells(end, k.slice(&s.scratch.Dst, aside.minus(back), aside))
		end = end.minus(front)
		k.copyCells(end, k.slice(&k.Dst, middle.minus(front), middle))
		middle = middle.minus(front)
		rowCounts[row-skip] += uint32(front.Cell)
	}
}

// weigh returns about the bytes that so many cells and values take.
func (k *Kernel) weigh(size Cursor) int {
	if k.Counted {
		return 8*size.Cell + size.Byte
	}
	return 4*size.Cell + size.Byte
}

// middle divides two or more cells into two parts of about the same weight,
// neither of them empty.
func (k *Kernel) middle(start, end Cursor) Cursor {
	if !k.Counted {
		return k.withBytes(Cursor{Cell: (start.Cell + end.Cell) / 2})
	}
	var front Cursor
	half := k.weigh(end.minus(start)) / 2
	for _, count := range k.Dst.Counts[start.Cell : end.Cell-1] {
		if front = front.plus(Cursor{1, int(count) * k.ValueSize}); k.weigh(front) >= half {
			break
		}
	}
	return start.plus(front)
}
