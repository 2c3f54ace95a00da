package workload

import (
	"cmp"
	"math"
	"slices"
)

const (
	maxStencilPoints = 1000
	meshPoints       = 27
	bandReach        = 64 // columns on each side of the diagonal
	axonReach        = 16 // sites on each side of a neuron
)

// A grid numbers the rows along its lines, then its planes. The last plane may be incomplete.
type grid struct {
	rows, side, dimensions int
	stencil                [][3]int // offsets, in the order of their rows
}

func newGrid(rows, dimensions, points int) grid {
	g := grid{rows: rows, side: max(int(math.Pow(float64(rows), 1/float64(dimensions))+1e-6), 1), dimensions: dimensions}
	reach := int(math.Pow(float64(points), 1/float64(dimensions))) + 1
	depth := reach * (dimensions - 2)
	for z := -depth; z <= depth; z++ {
		for y := -reach; y <= reach; y++ {
			for x := -reach; x <= reach; x++ {
				g.stencil = append(g.stencil, [3]int{z, y, x})
			}
		}
	}
	norm := func(o [3]int) int { return o[0]*o[0] + o[1]*o[1] + o[2]*o[2] }
	slices.SortStableFunc(g.stencil, func(a, b [3]int) int { return cmp.Compare(norm(a), norm(b)) })
	g.stencil = g.stencil[:points]
	slices.SortFunc(g.stencil, func(a, b [3]int) int { return slices.Compare(a[:], b[:]) })
	return g
}

// appendNeighbours appends, in order, the rows that the stencil covers around one.
func (g *grid) appendNeighbours(columns []int, row int) []int {
	x, y := row%g.side, row/g.side%g.side
	for _, o := range g.stencil {
		column := row + (o[0]*g.side+o[1])*g.side + o[2]
		if within(x+o[2], g.side) && (g.dimensions == 2 || within(y+o[1], g.side)) && within(column, g.rows) {
			columns = append(columns, column)
		}
	}
	return columns
}

func within(i, n int) bool { return i >= 0 && i < n }

// localColumns returns a function that appends a row's columns in order, or nil if
// the kind has no locality.
func (s Spec) localColumns() func(columns []int, row int) []int {
	cells := cmp.Or(s.CellsPerRow, s.Kind.CellsPerRow())
	switch s.Kind {
	case Stencil2D, Stencil3D:
		g := newGrid(s.Rows, 2+int(s.Kind-Stencil2D), cells)
		return g.appendNeighbours
	case Mesh:
		g := newGrid(s.Rows, 3, max(meshPoints, cells))
		return func(columns []int, row int) []int {
			return slices.DeleteFunc(g.appendNeighbours(columns, row), func(column int) bool {
				edge := mix(mix(s.Seed+uint64(min(row, column))) + uint64(max(row, column)))
				return column != row && int(edge%(meshPoints-1)) >= cells-1
			})
		}
	case Connectome:
		side := max(int(math.Sqrt(float64(s.Rows))), 1)
		return s.mixedColumns(cells-cells/10, cells/10, func(random *splitMix) int {
			return random.peaked(axonReach)*side + random.peaked(axonReach)
		})
	case HalfBanded:
		return s.mixedColumns(cells-cells/2, cells/2, func(random *splitMix) int { return random.below(2*bandReach+1) - bandReach })
	}
	return nil
}

// mixedColumns draws some columns at an offset from the diagonal and some anywhere.
// It drops repeats, and those outside the matrix.
func (s Spec) mixedColumns(near, far int, offset func(*splitMix) int) func([]int, int) []int {
	return func(columns []int, row int) []int {
		random := s.stream(row, columnStream)
		for range near {
			if column := row + offset(random); within(column, s.Rows) {
				columns = append(columns, column)
			}
		}
		for range far {
			columns = append(columns, random.below(s.Rows))
		}
		slices.Sort(columns)
		return slices.Compact(columns)
	}
}

// peaked returns a number from -reach to reach, most often near 0.
func (r *splitMix) peaked(reach int) int {
	up, down := r.below(reach+1), r.below(reach+1)
	return up - down
}
