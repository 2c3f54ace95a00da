package kernel

// A Position is a place in a walk over the cells of Src.
type Position struct {
	Cursor
	NextRow int // the first row not yet entered
	RowEnd  int // the first cell past the rows entered
}

// enterRow returns the row of the cell at the position.
func (k *Kernel) enterRow(at *Position) int {
	for at.Cell == at.RowEnd {
		at.RowEnd += int(k.RowCounts[at.NextRow])
		at.NextRow++
	}
	return at.NextRow - 1
}

// SkipRun moves the position past the next cells that have one owner, and returns
// that rank.
func (k *Kernel) SkipRun(at *Position) int {
	rank := k.Owner(k.Src.Index(at.Cell))
	slot, cells := k.Slots[rank], 0
	if len(k.Src.Wide) > 0 {
		cells = leadingWithin(k.Src.Wide[at.Cell:], slot.First, slot.Limit)
	} else {
		cells = leadingWithin(k.Src.Indices[at.Cell:], slot.First, slot.Limit)
	}
	values := cells
	if k.Counted {
		values = 0
		for _, n := range k.Src.Counts[at.Cell:][:cells] {
			values += int(n)
		}
	}
	at.Cell, at.Byte = at.Cell+cells, at.Byte+values*k.ValueSize
	for at.RowEnd < at.Cell {
		at.RowEnd += int(k.RowCounts[at.NextRow])
		at.NextRow++
	}
	return rank
}

func leadingWithin[I uint32 | uint64](indices []I, first, limit uint64) int {
	for i, index := range indices {
		if uint64(index)-first >= limit-first {
			return i
		}
	}
	return len(indices)
}
