package xcsr_test

import (
	"errors"
	"maps"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/weft-hpc/weft/xcsr"
)

func sample() *xcsr.Matrix[int16] {
	return &xcsr.Matrix[int16]{
		Rows: 9, Cols: 4, First: 5,
		Counts: []uint32{2, 0, 2}, Indices: []uint32{3, 1, 0, 0},
		CellCounts: []uint32{2, 1, 0, 1}, Values: []int16{1, 2, 3, 4},
	}
}

func cell(row, col int, values ...int16) xcsr.Cell[int16] {
	return xcsr.Cell[int16]{Row: row, Col: col, Values: append([]int16{}, values...)}
}

func wantInvalid(t *testing.T, err error, text string) {
	t.Helper()
	if !errors.Is(err, xcsr.ErrInvalid) || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want ErrInvalid with %q", err, text)
	}
}

func TestValidateNamesTheFault(t *testing.T) {
	type matrix = xcsr.Matrix[int16]
	if err := errors.Join(sample().Validate(), new(matrix).Validate()); err != nil {
		t.Fatal(err)
	}
	wantInvalid(t, (*matrix)(nil).Validate(), "nil")
	for text, damage := range map[string]func(*matrix){
		"view 2":                                  func(m *matrix) { m.View = 2 },
		"9 x -4 is negative":                      func(m *matrix) { m.Cols = -4 },
		"3 rows starting at 7":                    func(m *matrix) { m.First = 7 },
		"starting at -1":                          func(m *matrix) { m.First = -1 },
		"starting at 9223372036854775807":         func(m *matrix) { m.First = math.MaxInt },
		"3 columns starting at 5":                 func(m *matrix) { m.View = xcsr.ColumnView },
		"need WideIndices":                        func(m *matrix) { m.Cols = 1<<32 + 1 },
		"need Indices":                            func(m *matrix) { m.Indices, m.WideIndices = nil, make([]uint64, 4) },
		"length -1":                               func(m *matrix) { m.ValueLen = -1 },
		"values of length 3":                      func(m *matrix) { m.ValueLen = 3 },
		"4 cells but 3 cell counts":               func(m *matrix) { m.CellCounts = m.CellCounts[:3] },
		"4 cells but 3 values":                    func(m *matrix) { m.CellCounts, m.Values = nil, m.Values[:3] },
		"row counts add up to 5":                  func(m *matrix) { m.Counts[1]++ },
		"row counts add up to 4294967300":         func(m *matrix) { m.Counts[0], m.Counts[1] = math.MaxUint32, 3 },
		"cell counts add up to 3":                 func(m *matrix) { m.CellCounts[0]-- },
		"row 7 has a cell in column 4":            func(m *matrix) { m.Indices[3] = 4 },
		"row 5 has a cell in column 184467440737": func(m *matrix) { m.Cols, m.Indices, m.WideIndices = 1<<40, nil, []uint64{math.MaxUint64, 0, 0, 0} },
	} {
		m := sample()
		damage(m)
		wantInvalid(t, m.Validate(), text)
	}
}

func TestCellsInBothViews(t *testing.T) {
	m := sample()
	want := []xcsr.Cell[int16]{cell(5, 3, 1, 2), cell(5, 1, 3), cell(7, 0), cell(7, 0, 4)}
	if got := slices.Collect(m.Cells()); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	m.View, m.CellCounts, m.ValueLen, m.Values = xcsr.ColumnView, nil, 2, []int16{1, 2, 3, 4, 5, 6, 7, 8}
	want = []xcsr.Cell[int16]{cell(3, 5, 1, 2), cell(1, 5, 3, 4), cell(0, 7, 5, 6), cell(0, 7, 7, 8)}
	if got := slices.Collect(m.Cells()); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	for range m.Cells() {
		break // an iterator that went on would panic
	}
	if m.NumValues() != 4 || m.Bytes() != 3*4+4*4+8*2 {
		t.Errorf("got %d values in %d bytes", m.NumValues(), m.Bytes())
	}
}

func TestCloneAndEqual(t *testing.T) {
	type matrix = xcsr.Matrix[int16]
	original := sample()
	for i, change := range []func(*matrix){
		func(m *matrix) { m.Rows++ }, func(m *matrix) { m.Cols++ }, func(m *matrix) { m.View++ },
		func(m *matrix) { m.First++ }, func(m *matrix) { m.ValueLen = 2 }, func(m *matrix) { m.Counts[0]++ },
		func(m *matrix) { m.Indices[0]++ }, func(m *matrix) { m.CellCounts[0]++ }, func(m *matrix) { m.Values[0]++ },
		func(m *matrix) { m.CellCounts = nil }, func(m *matrix) { m.WideIndices = []uint64{1} },
	} {
		clone := original.Clone()
		if change(clone); xcsr.Equal(clone, original) || !xcsr.Equal(original, sample()) {
			t.Errorf("change %d went unseen, or reached the original", i)
		}
	}
	plain, ones := sample(), sample()
	plain.CellCounts, ones.CellCounts = nil, []uint32{1, 1, 1, 1}
	if !xcsr.Equal(plain, ones) {
		t.Error("plain CSR differs from one value in each cell")
	}
}

func TestBuilderAgainstAMap(t *testing.T) {
	for seed := range uint64(200) {
		r := rand.New(rand.NewPCG(seed, 0))
		first, count, lastCols := r.IntN(2)<<35, 1+r.IntN(9), 1+r.IntN(9)
		cols := lastCols + r.IntN(2)<<33
		b, want := xcsr.NewBuilder[int](first+count+r.IntN(3), cols, first, count), map[[2]int][]int{}
		for range r.IntN(100) {
			at, values := [2]int{first + r.IntN(count), cols - 1 - r.IntN(lastCols)}, r.Perm(r.IntN(4))
			b.Add(at[0], at[1], values...)
			want[at] = append(want[at], values...)
		}
		m, err := b.Build()
		if err = errors.Join(err, m.Validate()); err != nil {
			t.Fatal(err)
		}
		order := slices.SortedFunc(maps.Keys(want), func(a, b [2]int) int { return slices.Compare(a[:], b[:]) })
		if !slices.EqualFunc(slices.Collect(m.Cells()), order, func(c xcsr.Cell[int], at [2]int) bool {
			return at == [2]int{c.Row, c.Col} && slices.Equal(c.Values, want[at])
		}) {
			t.Fatalf("seed %d: got %v, want %v", seed, slices.Collect(m.Cells()), want)
		}
	}
}

func TestBuilderRefuses(t *testing.T) {
	for text, c := range map[string]struct{ rows, first, count, row, col int }{
		"(2, 5) is outside the shape":  {4, 2, 2, 2, 5},
		"(-1, 0) is outside the shape": {4, 0, 4, -1, 0},
		"(1, 0) is outside the 2 rows": {4, 2, 2, 1, 0},
		"3 rows starting at 2":         {4, 2, 3, 2, 0},
		"-1 rows":                      {4, 0, -1, 0, 0},
		"too many for one rank":        {1e18, 0, 1e18, 0, 0},
	} {
		b := xcsr.NewBuilder[int](c.rows, 5, c.first, c.count)
		b.Add(c.row, c.col, 1)
		_, err := b.Build()
		wantInvalid(t, err, text)
	}
}

func TestPartitions(t *testing.T) {
	if got := xcsr.Even(math.MaxInt, 2); !slices.Equal(got, xcsr.Partition{0, 1 << 62, math.MaxInt}) {
		t.Errorf("got %v", got)
	}
	if got := xcsr.Even(2, 4); !slices.Equal(got, xcsr.Partition{0, 1, 2, 2, 2}) {
		t.Errorf("got %v", got)
	}
	p := xcsr.FromCounts([]int{0, 2, 0, 0, 1, 0})
	if owners := [...]int{p.Owner(0), p.Owner(1), p.Owner(2)}; owners != [...]int{1, 1, 4} || p.Validate(3, 6) != nil {
		t.Errorf("%v: owners %v, fault %v", p, owners, p.Validate(3, 6))
	}
	wantInvalid(t, p.Validate(3, 5), "needs 6 offsets")
	wantInvalid(t, p.Validate(4, 6), "from 0 to 3")
	wantInvalid(t, xcsr.Partition(nil).Validate(0, 1), "not 0")
	wantInvalid(t, xcsr.Partition{0, 5, 3}.Validate(3, 2), "decreases")
}

func TestRecords(t *testing.T) {
	long := strings.Repeat("x", 300)
	cell := xcsr.AppendRecord(xcsr.AppendRecord(nil, nil), []byte(long))
	empty, rest, err1 := xcsr.NextRecord(cell)
	second, end, err2 := xcsr.NextRecord(rest)
	if len(empty) != 0 || string(second) != long || len(end) != 0 || errors.Join(err1, err2) != nil {
		t.Errorf("got %q, %q, %q, %v, %v", empty, second, end, err1, err2)
	}
	for _, damaged := range [][]byte{nil, rest[:1], rest[:301], []byte(strings.Repeat("\xff", 9) + "\x01")} {
		_, _, err := xcsr.NextRecord(damaged)
		wantInvalid(t, err, "not a whole record")
	}
}
