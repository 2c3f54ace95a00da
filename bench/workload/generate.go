package workload

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"math/bits"
	"reflect"

	"github.com/weft-hpc/weft/internal/memory"
	"github.com/weft-hpc/weft/internal/pages"
	"github.com/weft-hpc/weft/xcsr"
)

// Part returns the rows that a rank has when they are divided evenly.
// See [Generate] for T.
func Part[T any](spec Spec, rank, ranks int) (*xcsr.Matrix[T], error) {
	if rank < 0 || rank >= ranks {
		return nil, fmt.Errorf("there is no rank %d among %d", rank, ranks)
	}
	first, count := xcsr.Even(spec.Rows, ranks).Range(rank)
	return Generate[T](spec, first, count)
}

// Generate returns count rows of the matrix, starting at first. T is a type
// without pointers of the spec's value size, or byte, which suits every kind:
// the matrix's ValueLen is then the value size.
func Generate[T any](spec Spec, first, count int) (*xcsr.Matrix[T], error) {
	if err := spec.validate(first, count); err != nil {
		return nil, err
	}
	m := &xcsr.Matrix[T]{Rows: spec.Rows, Cols: spec.Rows, First: first}
	valueSize, elementSize := spec.ValueSize(), memory.SizeOf[T]()
	if memory.HasPointers(reflect.TypeFor[T]()) {
		return nil, fmt.Errorf("values of type %v hold pointers", reflect.TypeFor[T]())
	}
	if elementSize == 1 {
		m.ValueLen = valueSize
	} else if elementSize != valueSize {
		return nil, fmt.Errorf("%s values have %d bytes, but %T has %d", spec.Kind, valueSize, *new(T), elementSize)
	}

	m.Counts = make([]uint32, count)
	if m.Wide() {
		m.WideIndices = columns[uint64](spec, first, m.Counts)
	} else {
		m.Indices = columns[uint32](spec, first, m.Counts)
	}
	if !kinds[spec.Kind].plain {
		m.CellCounts = pages.Make[uint32](m.NumCells())[:0]
	}

	valuesInRow, values := make([]int, count), 0
	for i, cells := range m.Counts {
		random := spec.stream(first+i, sizeStream)
		spec.cellsInRow(random) // takes the stream's first number, if it needs one
		for range cells {
			n := spec.valuesInCell(random)
			valuesInRow[i] += n
			if m.CellCounts != nil {
				m.CellCounts = append(m.CellCounts, uint32(n))
			}
		}
		values += valuesInRow[i]
	}
	m.Values = pages.Make[T](values * valueSize / elementSize)
	raw := memory.Bytes(m.Values)
	for i, n := range valuesInRow {
		spec.stream(first+i, valueStream).fill(raw[:n*valueSize])
		raw = raw[n*valueSize:]
	}
	return m, nil
}

func (s Spec) cellsInRow(random *splitMix) int {
	n := cmp.Or(s.CellsPerRow, s.Kind.CellsPerRow())
	switch s.Kind {
	case Skewed:
		least := n * 6 / 13
		n = least + random.below(2*(n-least)+1)
	case PowerLaw:
		n = int(min(float64(n)/2/math.Sqrt(random.unit()), 4*maxCellsPerRow))
	}
	return min(n, s.Rows)
}

func (s Spec) valuesInCell(random *splitMix) int {
	switch s.Kind {
	case Balanced:
		return 10
	case Skewed:
		return 1 + random.below(9)
	case Connectome:
		return 1 + random.below(5)
	case PowerLaw:
		return 1 + bits.TrailingZeros64(random.next())
	}
	return 1
}

// columns sets the rows' counts and returns their columns.
func columns[I uint32 | uint64](s Spec, first int, counts []uint32) []I {
	var row []int
	appendColumns, cells := s.localColumns(), 0
	for i := range counts {
		if appendColumns == nil {
			counts[i] = uint32(s.cellsInRow(s.stream(first+i, sizeStream)))
		} else {
			row = appendColumns(row[:0], first+i)
			counts[i] = uint32(len(row))
		}
		cells += int(counts[i])
	}
	if appendColumns == nil {
		appendColumns = s.appendScattered
	}
	out := pages.Make[I](cells)[:0]
	for i := range counts {
		row = appendColumns(row[:0], first+i)
		for _, column := range row {
			out = append(out, I(column))
		}
	}
	return out
}

// appendScattered draws one column from each of a row's equal strata, so that they
// come out distinct and in order.
func (s Spec) appendScattered(columns []int, row int) []int {
	random, k, col := s.stream(row, columnStream), s.cellsInRow(s.stream(row, sizeStream)), -1
	for j := range k {
		if s.Kind == PowerLaw {
			u := (float64(j) + random.unit()) / float64(k)
			col = min(max(int(u*u*u*float64(s.Rows)), col+1), s.Rows-k+j)
		} else {
			start, end := j*s.Rows/k, (j+1)*s.Rows/k
			col = start + random.below(end-start)
		}
		columns = append(columns, col)
	}
	return columns
}

const (
	sizeStream = iota
	columnStream
	valueStream
	streams
)

// splitMix is Steele, Lea and Flood's SplitMix64.
type splitMix struct{ state uint64 }

func (s Spec) stream(row, which int) *splitMix {
	return &splitMix{mix(mix(s.Seed) + uint64(streams*row+which))}
}

func mix(z uint64) uint64 {
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}

func (r *splitMix) next() uint64 {
	r.state += 0x9e3779b97f4a7c15
	return mix(r.state)
}

func (r *splitMix) below(n int) int { return int(r.next() % uint64(n)) }

// unit returns a number in (0, 1].
func (r *splitMix) unit() float64 { return float64(r.next()>>11+1) / (1 << 53) }

func (r *splitMix) fill(b []byte) {
	const topExponentBit = 1 << 62
	for ; len(b) >= 8; b = b[8:] {
		binary.LittleEndian.PutUint64(b, r.next()&^topExponentBit)
	}
	var last [8]byte
	binary.LittleEndian.PutUint64(last[:], r.next())
	copy(b, last[:])
}
