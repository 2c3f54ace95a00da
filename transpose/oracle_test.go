package transpose

import (
	"bytes"
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/weft-hpc/weft/internal/memory"
	"github.com/weft-hpc/weft/xcsr"
)

// A whole is the oracle's matrix: a plain list of cells, with no ranks.
type whole struct {
	rows, cols int
	valueSize  int
	plain      bool
	cells      []xcsr.Cell[byte]
}

func (w whole) transposed() whole {
	w.rows, w.cols, w.cells = w.cols, w.rows, slices.Clone(w.cells)
	for i, c := range w.cells {
		w.cells[i].Row, w.cells[i].Col = c.Col, c.Row
	}
	return w.sorted()
}

func (w whole) sorted() whole {
	w.cells = slices.Clone(w.cells)
	slices.SortStableFunc(w.cells, func(a, b xcsr.Cell[byte]) int { return cmp.Or(a.Row-b.Row, a.Col-b.Col) })
	return w
}

// part returns a rank's rows, with each row's cells in the order of the list.
func (w whole) part(p xcsr.Partition, rank int) *xcsr.Matrix[byte] {
	first, count := p[rank], p[rank+1]-p[rank]
	m := &xcsr.Matrix[byte]{Rows: w.rows, Cols: w.cols, First: first, Counts: make([]uint32, count), ValueLen: w.valueSize}
	if !w.plain {
		m.CellCounts = []uint32{}
	}
	var mine []xcsr.Cell[byte]
	for _, c := range w.cells {
		if c.Row >= first && c.Row < first+count {
			mine = append(mine, c)
		}
	}
	slices.SortStableFunc(mine, func(a, b xcsr.Cell[byte]) int { return a.Row - b.Row })
	for _, c := range mine {
		m.Counts[c.Row-first]++
		m.Indices = append(m.Indices, uint32(c.Col))
		m.Values = append(m.Values, c.Values...)
		if !w.plain {
			m.CellCounts = append(m.CellCounts, uint32(len(c.Values)/w.valueSize))
		}
	}
	return m
}

// columnPart returns a rank's columns.
func (w whole) columnPart(p xcsr.Partition, rank int) *xcsr.Matrix[byte] {
	m := w.transposed().part(p, rank)
	m.Rows, m.Cols, m.View = w.rows, w.cols, xcsr.ColumnView
	return m
}

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func randomBytes(r *rand.Rand, n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(r.Uint32()), byte(r.Uint32()), byte(r.Uint32())}).Read(b)
	return b
}

// randomWhole draws from many families: empty, hypersparse, hubs, bands, sweeps,
// large and empty cells. Rows come unsorted and with repeated columns.
func randomWhole(r *rand.Rand, maxBytes int) whole {
	extent := func() int { return r.IntN(pick(r, 2, 8, 70, 70, 300, 3000, 20000)) }
	w := whole{rows: extent(), cols: extent(), valueSize: pick(r, 1, 2, 3, 4, 8, 8, 12, 24, 40, 64, 128, 1+r.IntN(400))}
	if r.IntN(2) == 0 {
		w.cols = w.rows
	}
	if w.rows == 0 || w.cols == 0 {
		return w
	}
	same := r.IntN(12)
	values := pick(r,
		func() int { return 1 },
		func() int { return same },
		func() int { return r.IntN(4) },
		func() int { return 1 + r.IntN(9) },
		func() int { return 1 + r.IntN(40)/39*r.IntN(maxBytes/4/w.valueSize+1) })
	if w.plain = r.IntN(4) == 0; w.plain {
		values = func() int { return 1 }
	}
	column := pick(r,
		func(int) int { return r.IntN(w.cols) },
		func(int) int { return r.IntN(w.cols) },
		func(int) int { return r.IntN(1 + r.IntN(1+r.IntN(w.cols))) },
		func(row int) int { return (row + r.IntN(3)) % w.cols },
		func(row int) int { return min(row*w.cols/w.rows+r.IntN(40), w.cols-1) },
		func(row int) int { return (row*w.cols/w.rows + r.IntN(9) + r.IntN(12)/11*r.IntN(w.cols)) % w.cols },
		func(row int) int { return row * 7 % w.cols },
		func(int) int { return w.cols - 1 })
	for room := r.IntN(pick(r, 100, maxBytes, maxBytes, maxBytes)); room > 0; {
		row := r.IntN(w.rows)
		cell := xcsr.Cell[byte]{Row: row, Col: column(row), Values: randomBytes(r, values()*w.valueSize)}
		w.cells, room = append(w.cells, cell), room-len(cell.Values)-32
	}
	return w
}

// randomPartition often leaves ranks without rows.
func randomPartition(r *rand.Rand, n, ranks int) xcsr.Partition {
	if r.IntN(3) == 0 {
		return xcsr.Even(n, ranks)
	}
	p := xcsr.Partition{0, n}
	for range ranks - 1 {
		p = append(p, pick(r, r.IntN(n+1), r.IntN(n+1), pick(r, p...)))
	}
	slices.Sort(p)
	return p
}

// differ returns an error unless the matrices are the same, and in the same form.
func differ(what string, got, want *xcsr.Matrix[byte]) error {
	// Whole arrays are compared as bytes, which is quick under the race detector.
	header := func(m *xcsr.Matrix[byte]) [7]any {
		return [...]any{m.Rows, m.Cols, m.View, m.First, m.ValueLen, m.CellCounts == nil, len(m.WideIndices)}
	}
	same := func(a, b []uint32) bool { return bytes.Equal(memory.Bytes(a), memory.Bytes(b)) }
	if header(got) == header(want) && same(got.Counts, want.Counts) && same(got.Indices, want.Indices) &&
		same(got.CellCounts, want.CellCounts) && bytes.Equal(got.Values, want.Values) {
		return nil
	}
	describe := func(m *xcsr.Matrix[byte]) string {
		return fmt.Sprintf("%d x %d, %d %ss from %d, %d cells, %d cell counts, %d values",
			m.Rows, m.Cols, len(m.Counts), m.View, m.First, m.NumCells(), len(m.CellCounts), m.NumValues())
	}
	return fmt.Errorf("%s: got %s; want %s (same counts: %t, indices: %t, values: %t)", what, describe(got), describe(want),
		slices.Equal(got.Counts, want.Counts), slices.Equal(got.Indices, want.Indices), bytes.Equal(got.Values, want.Values))
}
