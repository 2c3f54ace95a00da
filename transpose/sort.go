package transpose

// sort puts each bucket in the order of its rows, and counts the cells in them.
func (e *engine) sort(rowCounts []uint32) {
	k := &e.kernel
	firstBlock, buckets := e.bucketsOf(e.rank)
	first := e.onto[e.rank]
	for bucket := range buckets {
		start, end := e.starts[bucket], e.starts[bucket+1]
		blockStart := (firstBlock+bucket)<<k.Shift - first
		rows := rowCounts[max(blockStart, 0):min(blockStart+1<<k.Shift, len(rowCounts))]
		switch {
		case start.Cell == end.Cell:
			if !e.countsZeroed {
				clear(rows)
			}
		case len(rows) == 1:
			rows[0] = uint32(end.Cell - start.Cell)
		default:
			e.sorter.Sort(k, start, end, max(-blockStart, 0), rows)
		}
	}
	if !k.Counted {
		fill(k.Dst.Counts, uint32(e.valuesPerCell))
	}
}
