package kernel

import "sort"

// A window has an entry for each result row that the band is passing: first the
// row's size, and once its bucket is open its cursor.
type window struct {
	rows  Table
	first uint64 // the row of the first entry
}

// cover extends the window to a limit, and lets it forget the rows before keep.
func (w *window) cover(keep, limit uint64) {
	words := w.rows.Words
	end := w.first + uint64(w.rows.Len())
	if limit <= end {
		return
	}
	if w.rows.Offset(int(limit-w.first)) > cap(words) {
		kept := words[w.rows.Offset(int(min(keep, end)-w.first)):]
		if need := w.rows.Offset(int(limit - keep)); 3*need > 2*cap(words) {
			words = make([]int, 2*need)
		}
		words, w.first = append(words[:0], kept...), keep
	}
	w.rows.Words = words[:w.rows.Offset(int(limit-w.first))]
	clear(w.rows.Words[len(words):])
}

// A Merger completes a result that has a band. It walks the source, and opens each
// bucket just before the band reaches it.
type Merger struct {
	*Kernel
	sorter    *Sorter
	window    window
	ends      Table
	rowCounts []uint32

	placed       int    // stretches that are in the result
	tallied      int    // stretches that are in the window's sizes
	bucket       int    // the first that is not open
	staged, next Cursor // where it starts, in the staging area and in the result
}

// Start begins a result, in a sorter's scratch memory. ends has the end of each
// bucket's staged cells, and the number of cells in each row is written to rowCounts.
func (m *Merger) Start(k *Kernel, s *Sorter, ends Table, rowCounts []uint32) {
	*m = Merger{Kernel: k, sorter: s, window: window{m.window.rows, k.base}, ends: ends, rowCounts: rowCounts}
	k.Resize(&m.window.rows, 0)
}

// Widen gives TallyAhead a window of so many bytes. Call it before the first step.
func (m *Merger) Widen(bytes int) {
	rows := &m.window.rows
	m.Resize(rows, min(int(m.own.limit-m.base)+1<<m.Shift, bytes/rows.Offset(8)))
	rows.Words = rows.Words[:0]
}

// Forget drops the reference to the result.
func (m *Merger) Forget() { m.rowCounts = nil }

// Step opens a bucket or places a stretch. It reports false if the result is complete,
// or if it needs a bucket past the first so many, which have all their staged cells.
// Cells may be staged between steps.
func (m *Merger) Step(ready int) bool {
	s, finishing := m.stretches[m.placed], m.placed == len(m.stretches)-1
	if finishing {
		s.band = span{m.own.limit, m.own.limit}
	}
	switch first := m.base + uint64(m.bucket)<<m.Shift; {
	case !finishing && s.band.len() == 0:
		m.placed++
	case first < s.band.limit:
		if m.bucket >= ready {
			return false
		}
		m.openFor(&s, first)
		m.bucket++
	case finishing:
		return false
	default:
		m.placeStretch(m.placed)
		m.placed++
	}
	return true
}

// TallyAhead is for when Step needs another bucket. It does work for a later step, and
// reports false if there is none that the window has room for.
func (m *Merger) TallyAhead() bool {
	w := &m.window
	if m.tallied == len(m.stretches)-1 || w.rows.Offset(int(m.stretches[m.tallied].band.limit-w.first)) > cap(w.rows.Words) {
		return false
	}
	m.tallyStretch(w.first)
	return true
}

// openFor opens the next bucket, which starts at a row, for a stretch.
func (m *Merger) openFor(s *stretch, first uint64) {
	keep, end := min(first, s.band.first), first+1<<m.Shift
	m.window.cover(keep, end)
	for m.tallied < len(m.stretches)-1 && m.stretches[m.tallied].band.first < end {
		m.tallyStretch(keep)
	}
	m.open(m.window.rows.Slice(int(first-m.window.first), 1<<m.Shift), uint64(m.FirstRow+s.row))
}

func (m *Merger) tallyStretch(keep uint64) {
	k, w, b := m.Kernel, &m.window, &m.batch
	s, end := &k.stretches[m.tallied], k.stretches[m.tallied+1].Cell
	if m.tallied++; s.band.len() == 0 {
		return
	}
	if w.cover(keep, s.band.limit); s.allInBand {
		tally(k, w.rows, int(w.first), k.Src.Indices[s.Cell:end], k.sourceCounts(s.Cell, end))
		return
	}
	for cell := s.Cell; cell < end; cell += batchCells {
		k.choose(cell, min(end-cell, batchCells), s.band, span{}, Filter{})
		tally(k, w.rows, int(w.first), b.keys[:b.n], b.counts[:])
	}
}

// placeStretch appends a stretch's part of the band to the rows of the result.
func (m *Merger) placeStretch(i int) {
	k, w, b := m.Kernel, &m.window, &m.batch
	s, end := &k.stretches[i], k.stretches[i+1].Cell
	o := &k.operands
	for at := k.startOf(i); at.Cell < end; {
		start := at.Cursor
		if s.allInBand && k.fast != nil {
			size := k.past(&k.Src, start, min(end-at.Cell, batchCells)).minus(start)
			o.from.Counts, o.keys = k.sourceCounts(at.Cell, end), k.Src.Indices[at.Cell:]
			k.loadRows(&at, size)
			o.from.Indices, o.from.Values = k.loaded.rows[:size.Cell], k.Src.Values[start.Value*k.ValueSize:]
			k.fast(k, placeAllLoop, o.aim(size.Cell, &k.dst, w.rows, int(w.first)))
			continue
		}
		k.choose(start.Cell, k.load(&at, end), s.band, span{}, Filter{})
		if k.fast != nil && b.n > 0 {
			k.fast(k, placeLoop, o.aim(b.n, &k.dst, w.rows, int(w.first)))
			continue
		}
		for cell, key := range b.keys[:b.n] {
			count, values := k.cell(cell)
			_, to := k.add(&k.dst, w.rows, int(uint64(key)-w.first), sourceRow(k.FirstRow, b.rows[cell]), count)
			copy(to, values)
		}
	}
}

// open lays out the next bucket's rows, and turns the sizes of their parts of the
// band into cursors. It moves the staged cells to their places around the band's,
// which begin at the given source row.
//
// Cells are staged at the end of the result, so none of a later bucket is in the way.
func (m *Merger) open(band Table, bandRow uint64) {
	k, s := m.Kernel, m.sorter
	first, limit, skip := k.bucketRows(m.bucket)
	rowCounts, start, end := m.rowCounts[first:limit], m.staged, m.ends.At(m.bucket)
	if m.staged = end; start == end {
		m.next = band.Slice(skip, len(rowCounts)).accumulate(m.next, rowCounts)
		return
	}
	k.Resize(&s.cursors, band.Len())
	copy(s.cursors.Words, band.Words)
	k.measureRows(s.cursors, start, end)
	m.next = s.cursors.Slice(skip, len(rowCounts)).accumulate(m.next, rowCounts)

	size, keys, staged := end.minus(start), k.keys[start.Cell:end.Cell], k.slice(&k.staging, start, end)
	if inResult := k.band.Plus(start); m.next.Cell > inResult.Cell || m.next.Value > inResult.Value {
		s.resizeScratch(k, size)
		k.copyCells(&s.scratch, Cursor{}, &k.staging, start, size)
		staged = s.scratch
	}
	n := sort.Search(size.Cell, func(cell int) bool { return staged.Index(cell) >= bandRow })
	before := k.past(&staged, Cursor{}, n)
	s.scatter(k, mergeLoop, &k.dst, k.slice(&staged, Cursor{}, before), keys[:n])
	for i, room := range band.Words {
		band.Words[i] = s.cursors.Words[i]
		s.cursors.Words[i] += room
	}
	s.scatter(k, mergeLoop, &k.dst, k.slice(&staged, before, size), keys[n:])
}
