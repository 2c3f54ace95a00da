package graphfile

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"github.com/weft-hpc/weft/internal/pages"
	"github.com/weft-hpc/weft/xcsr"
	"github.com/weft-hpc/weft/xcsr/coo"
)

var errTooDense = errors.New("a row has 2^32 cells or more, or a cell has that many values or bytes of text")

// fill stores entries, which are all in m's rows, as m's cells. It uses the
// batches up.
//
// Rows are first cut into buckets, few enough to be written in sequence and small
// enough to be sorted in cache.
func fill(m *xcsr.Matrix[byte], batches []coo.Entries, t coo.Type) error {
	const entriesPerBucket, maxBuckets = 1 << 14, 1 << 10
	entries, bytes := 0, 0
	for i := range batches {
		entries, bytes = entries+batches[i].Len(), bytes+len(batches[i].Values)
	}
	shift := 0
	for len(m.Counts)>>shift > min(entries/entriesPerBucket, maxBuckets) {
		shift++
	}
	buckets := scatter(batches, t, uint64(m.First), shift, len(m.Counts)>>shift+1)

	reserveCells(m, entries)
	m.Values = pages.Make[byte](bytes)[:0]
	s := sorter{m: m, t: t}
	for i := range buckets {
		first := i << shift
		if err := s.appendRows(&buckets[i], first, min(1<<shift, len(m.Counts)-first)); err != nil {
			return err
		}
		buckets[i] = coo.Entries{}
	}
	return nil
}

// scatter groups entries in order by their row from first on, shifted right.
func scatter(batches []coo.Entries, t coo.Type, first uint64, shift, count int) []coo.Entries {
	entries, bytes := make([]int, count), make([]int, count)
	var value []byte
	for _, batch := range batches {
		rest := batch.Values
		for _, row := range batch.Rows {
			value, rest = t.Next(rest)
			entries[(row-first)>>shift]++
			bytes[(row-first)>>shift] += len(value)
		}
	}
	buckets := make([]coo.Entries, count)
	for i := range buckets {
		buckets[i] = coo.Entries{
			Rows:   pages.MakePart[uint64](entries[i])[:0],
			Cols:   pages.MakePart[uint64](entries[i])[:0],
			Values: pages.MakePart[byte](bytes[i])[:0],
		}
	}
	for i, batch := range batches {
		rest := batch.Values
		for j, row := range batch.Rows {
			value, rest = t.Next(rest)
			b := &buckets[(row-first)>>shift]
			b.Rows, b.Cols, b.Values = append(b.Rows, row-first), append(b.Cols, batch.Cols[j]), append(b.Values, value...)
		}
		batches[i] = coo.Entries{}
	}
	return buckets
}

// A sorter appends buckets to a matrix.
type sorter struct {
	m     *xcsr.Matrix[byte]
	t     coo.Type
	ends  []int
	items []item
}

// An item is an entry of a row. The offset of its value is its place in the file's order.
type item struct {
	col    uint64
	offset int
}

// appendRows sorts a bucket by row with a counting sort, and each row by column.
func (s *sorter) appendRows(bucket *coo.Entries, first, rows int) error {
	s.ends = append(s.ends[:0], make([]int, rows+1)...)
	for _, row := range bucket.Rows {
		s.ends[int(row)-first+1]++
	}
	for row := range rows {
		s.ends[row+1] += s.ends[row]
	}
	s.items = slices.Grow(s.items[:0], bucket.Len())[:bucket.Len()]
	rest := bucket.Values
	for i, row := range bucket.Rows {
		next := &s.ends[int(row)-first]
		s.items[*next] = item{bucket.Cols[i], len(bucket.Values) - len(rest)}
		*next++
		_, rest = s.t.Next(rest)
	}

	start := 0
	for row, end := range s.ends[:rows] {
		if err := s.appendRow(first+row, s.items[start:end], bucket.Values); err != nil {
			return err
		}
		start = end
	}
	return nil
}

func (s *sorter) appendRow(row int, items []item, values []byte) error {
	slices.SortFunc(items, func(a, b item) int {
		if a.col != b.col {
			return cmp.Compare(a.col, b.col)
		}
		return a.offset - b.offset
	})
	m := s.m
	for len(items) > 0 {
		col, before := items[0].col, len(m.Values)
		for ; len(items) > 0 && items[0].col == col; items = items[1:] {
			value, _ := s.t.Next(values[items[0].offset:])
			m.Values = append(m.Values, value...)
		}
		if err := appendCell(m, row, col, (len(m.Values)-before)/m.ValueLen); err != nil {
			return err
		}
	}
	return nil
}

func reserveCells(m *xcsr.Matrix[byte], cells int) {
	if m.CellCounts = pages.Make[uint32](cells)[:0]; m.Wide() {
		m.WideIndices = pages.Make[uint64](cells)[:0]
	} else {
		m.Indices = pages.Make[uint32](cells)[:0]
	}
}

// appendCell adds a cell to a row, counted from m.First.
func appendCell(m *xcsr.Matrix[byte], row int, col uint64, values int) error {
	if m.Counts[row] == math.MaxUint32 || values > math.MaxUint32 {
		return errTooDense
	}
	m.Counts[row]++
	if m.CellCounts = append(m.CellCounts, uint32(values)); m.Wide() {
		m.WideIndices = append(m.WideIndices, col)
	} else {
		m.Indices = append(m.Indices, uint32(col))
	}
	return nil
}
