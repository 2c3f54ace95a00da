package report

import "github.com/weft-hpc/weft/bench/workload"

// A Shape is a matrix of the transpose section, with one rank's share of rows.
type Shape struct {
	Name string
	workload.Spec
}

// Shapes returns every workload at its standard size, then some with very short or
// very long values, and some small ones.
func Shapes() (shapes []Shape) {
	for kind, name := range workload.Names() {
		shapes = append(shapes, Shape{name, workload.Standard(workload.Kind(kind), 1, 1)})
	}
	return append(shapes,
		Shape{"stencil-2d/1B", workload.Spec{Kind: workload.Stencil2D, Rows: 1000000, ValueBytes: 1}},
		Shape{"stencil-3d/4KiB", workload.Spec{Kind: workload.Stencil3D, Rows: 4000, CellsPerRow: 7, ValueBytes: 4096}},
		Shape{"scalar/4KiB", workload.Spec{Kind: workload.Scalar, Rows: 2000, ValueBytes: 4096}},
		Shape{"scalar/small", workload.Spec{Kind: workload.Scalar, Rows: 10000}},
		Shape{"mesh/small", workload.Spec{Kind: workload.Mesh, Rows: 500}})
}
