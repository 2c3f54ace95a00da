package workload

import (
	"cmp"
	"fmt"
	"strings"
)

// A Kind is a family of matrices.
type Kind int

// The kinds; see the package comment.
const (
	Balanced Kind = iota
	Skewed
	Scalar
	PowerLaw
	Stencil2D
	Stencil3D
	Mesh
	Connectome
	HalfBanded
)

var kinds = [...]struct {
	name                                string
	rowsPerRank, cellsPerRow, valueSize int
	plain                               bool
}{
	Balanced:   {"balanced", 4096, 512, 4, false},
	Skewed:     {"skewed", 1024, 650, 128, false},
	Scalar:     {"scalar", 262144, 16, 8, true},
	PowerLaw:   {"power-law", 262144, 16, 8, false},
	Stencil2D:  {"stencil-2d", 1000000, 5, 8, true},
	Stencil3D:  {"stencil-3d", 200000, 27, 8, true},
	Mesh:       {"mesh", 90000, 15, 72, true},
	Connectome: {"connectome", 32000, 64, 27, false},
	HalfBanded: {"half-banded", 300000, 16, 8, true},
}

// Names lists the kinds in order.
func Names() []string {
	names := make([]string, len(kinds))
	for i, k := range kinds {
		names[i] = k.name
	}
	return names
}

// Parse returns the kind with the given name.
func Parse(name string) (Kind, error) {
	for i, k := range kinds {
		if k.name == name {
			return Kind(i), nil
		}
	}
	return 0, fmt.Errorf("unknown workload %q; choose one of %s", name, strings.Join(Names(), ", "))
}

// String returns the name that [Parse] accepts.
func (k Kind) String() string { return kinds[k].name }

// RowsPerRank returns the standard size.
func (k Kind) RowsPerRank() int { return kinds[k].rowsPerRank }

// CellsPerRow returns the standard mean number of cells in a row.
func (k Kind) CellsPerRow() int { return kinds[k].cellsPerRow }

// ValueSize returns the size of one value in bytes.
func (k Kind) ValueSize() int { return kinds[k].valueSize }

// A Spec fixes one whole matrix.
type Spec struct {
	Kind        Kind
	Rows        int // over all ranks; also the number of columns
	CellsPerRow int // the mean; 0 means the kind's own. No row has more cells than Rows.
	Seed        uint64
	ValueBytes  int // 0 means the kind's own size
}

// ValueSize returns the size of one value in bytes.
func (s Spec) ValueSize() int { return cmp.Or(s.ValueBytes, s.Kind.ValueSize()) }

// Standard returns the kind's benchmark matrix for a job of the given size, with
// scale times the standard number of rows on each rank.
func Standard(kind Kind, ranks int, scale float64) Spec {
	return Spec{Kind: kind, Rows: ranks * max(int(scale*float64(kind.RowsPerRank())), 1)}
}

// These bounds keep the generator's products within 64 bits.
const (
	maxRows        = 1 << 36
	maxCellsPerRow = 1 << 24
	maxValueBytes  = 1 << 20
)

func (s Spec) validate(first, count int) error {
	switch {
	case s.Kind < 0 || int(s.Kind) >= len(kinds):
		return fmt.Errorf("unknown workload kind %d", int(s.Kind))
	case s.Rows < 0 || s.Rows > maxRows:
		return fmt.Errorf("a workload has 0 to %d rows, not %d", maxRows, s.Rows)
	case s.CellsPerRow < 0 || s.CellsPerRow > maxCellsPerRow:
		return fmt.Errorf("a workload has up to %d cells per row, not %d", maxCellsPerRow, s.CellsPerRow)
	case s.CellsPerRow > maxStencilPoints && s.Kind >= Stencil2D && s.Kind <= Mesh:
		return fmt.Errorf("a %s workload has up to %d cells per row, not %d", s.Kind, maxStencilPoints, s.CellsPerRow)
	case s.ValueBytes < 0 || s.ValueBytes > maxValueBytes:
		return fmt.Errorf("a workload's values have up to %d bytes, not %d", maxValueBytes, s.ValueBytes)
	case first < 0 || count < 0 || first > s.Rows-count:
		return fmt.Errorf("%d rows starting at %d are not among the workload's %d", count, first, s.Rows)
	}
	return nil
}
