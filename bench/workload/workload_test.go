package workload_test

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/weft-hpc/weft/bench/workload"
	"github.com/weft-hpc/weft/xcsr"
)

func generate[T any](t *testing.T, spec workload.Spec, first, count int) *xcsr.Matrix[T] {
	t.Helper()
	m, err := workload.Generate[T](spec, first, count)
	if err == nil {
		err = m.Validate()
	}
	if err != nil {
		t.Fatalf("%+v: %v", spec, err)
	}
	return m
}

func TestMatrixDoesNotDependOnRanks(t *testing.T) {
	for kind := range workload.Kind(len(workload.Names())) {
		for _, rows := range []int{0, 1, 5, 90} {
			spec := workload.Spec{Kind: kind, Rows: rows, CellsPerRow: 13, Seed: 7}
			whole := generate[byte](t, spec, 0, rows)
			want := slices.Collect(whole.Cells())
			var got []xcsr.Cell[byte]
			for rank := range 7 {
				part, err := workload.Part[byte](spec, rank, 7)
				if err != nil {
					t.Fatal(err)
				}
				got = slices.AppendSeq(got, part.Cells())
			}
			if !slices.EqualFunc(got, want, func(a, b xcsr.Cell[byte]) bool {
				return a.Row == b.Row && a.Col == b.Col && bytes.Equal(a.Values, b.Values)
			}) {
				t.Errorf("%+v differs between 1 rank and 7", spec)
			}
			for i := 1; i < len(want); i++ {
				if want[i].Row == want[i-1].Row && want[i].Col <= want[i-1].Col {
					t.Fatalf("%+v: row %d is not strictly sorted", spec, want[i].Row)
				}
			}
			if spec.Seed++; rows > 0 && xcsr.Equal(whole, generate[byte](t, spec, 0, rows)) {
				t.Errorf("%+v: the seed changes nothing", spec)
			}
		}
	}
}

func TestStandardShapes(t *testing.T) {
	for _, want := range []struct {
		kind                     workload.Kind
		rows                     int
		leastCells, mostCells    uint32
		cells, values, lowerHalf float64
	}{
		{workload.Balanced, 8192, 512, 512, 512, 10, 0.5},
		{workload.Skewed, 2048, 300, 1000, 650, 5, 0.5},
		{workload.Scalar, 524288, 16, 16, 16, 1, 0.5},
		{workload.PowerLaw, 524288, 8, 524288, 15.5, 2, math.Cbrt(0.5)},
	} {
		sample := want.rows / 16
		m := generate[byte](t, workload.Standard(want.kind, 2, 1), 0, sample)
		if m.Rows != want.rows || slices.Min(m.Counts) < want.leastCells || slices.Max(m.Counts) > want.mostCells {
			t.Errorf("%s: %d rows of %d to %d cells", want.kind, m.Rows, slices.Min(m.Counts), slices.Max(m.Counts))
		}
		lower := 0
		for _, col := range m.Indices {
			lower += 1 - 2*int(col)/m.Cols
		}
		near := func(what string, part, whole int, want float64) {
			if got := float64(part) / float64(whole); math.Abs(got/want-1) > 0.08 {
				t.Errorf("%d rows: %s is %.2f, want about %.2f", m.Rows, what, got, want)
			}
		}
		near("cells per row", m.NumCells(), sample, want.cells)
		near("values per cell", m.NumValues(), m.NumCells(), want.values)
		near("the share of the lower half", lower, m.NumCells(), want.lowerHalf)
	}
}

func TestLocality(t *testing.T) {
	for _, want := range []struct {
		kind        workload.Kind
		reach       int // on 64,000 rows
		cells, near float64
	}{
		{workload.Stencil2D, 252, 5, 1},
		{workload.Stencil3D, 40*40 + 41, 26, 1},
		{workload.Mesh, 40*40 + 41, 14.5, 1},
		{workload.Connectome, 16*252 + 16, 61, 0.91},
		{workload.HalfBanded, 64, 16, 0.5},
	} {
		const sample = 1600
		m, near := generate[byte](t, workload.Spec{Kind: want.kind, Rows: 64000}, 32000, sample), 0.0
		for cell := range m.Cells() {
			if max(cell.Row-cell.Col, cell.Col-cell.Row) <= want.reach {
				near++
			}
		}
		cells := float64(m.NumCells())
		if math.Abs(cells/sample/want.cells-1) > 0.04 || math.Abs(near/cells-want.near) > 0.02 {
			t.Errorf("%s has %.1f cells a row, %.2f of them near; want %+v", want.kind, cells/sample, near/cells, want)
		}
	}
}

func TestStencilOfACorner(t *testing.T) {
	m := generate[byte](t, workload.Spec{Kind: workload.Stencil2D, Rows: 9, ValueBytes: 3}, 2, 3)
	if want := []uint32{1, 2, 5, 0, 3, 4, 6, 1, 3, 4, 5, 7}; !slices.Equal(m.Indices, want) || len(m.Values) != 3*len(want) {
		t.Errorf("got columns %v and %d bytes, want %v", m.Indices, len(m.Values), want)
	}
}

func TestWideAndFinite(t *testing.T) {
	m := generate[float64](t, workload.Spec{Kind: workload.Scalar, Rows: 1 << 35}, 1<<34, 1000)
	if slices.Max(m.WideIndices) < 1<<34 {
		t.Error("no column passes 2^34")
	}
	if slices.ContainsFunc(m.Values, func(v float64) bool { return math.IsNaN(v) || math.IsInf(v, 0) }) {
		t.Error("a value is not finite")
	}
}

func TestBadRequests(t *testing.T) {
	_, name := workload.Parse("lumpy")
	_, size := workload.Generate[int32](workload.Spec{Kind: workload.Scalar, Rows: 4}, 0, 4)
	_, rows := workload.Generate[byte](workload.Spec{Rows: 4}, 3, 2)
	_, rank := workload.Part[byte](workload.Spec{Rows: 4}, 2, 2)
	for want, err := range map[string]error{"power-law": name, "int32 has 4": size, "starting at 3": rows, "no rank 2": rank} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func ExamplePart() {
	m, err := workload.Part[int32](workload.Standard(workload.Balanced, 2, 0.25), 1, 2)
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println(m.Rows, m.First, m.NumCells(), m.NumValues())
	// Output: 2048 1024 524288 5242880
}
