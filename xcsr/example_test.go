package xcsr_test

import (
	"fmt"
	"log"

	"github.com/weft-hpc/weft/xcsr"
)

func ExampleBuilder() {
	b := xcsr.NewBuilder[rune](3, 3, 0, 3)
	b.Add(2, 0, 'D')
	b.Add(0, 1, 'A')
	b.Add(0, 2, 'C')
	b.Add(0, 1, 'B') // parallel to A
	m, err := b.Build()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(m.Counts, m.Indices, m.CellCounts, string(m.Values))
	for cell := range m.Cells() {
		fmt.Println(cell.Row, "->", cell.Col, string(cell.Values))
	}
	// Output:
	// [2 0 1] [1 2 0] [2 1 1] ABCD
	// 0 -> 1 AB
	// 0 -> 2 C
	// 2 -> 0 D
}

// Plain CSR arrays are wrapped as they are.
func ExampleMatrix_Validate() {
	m := &xcsr.Matrix[float64]{
		Rows: 2, Cols: 3,
		Counts:  []uint32{1, 2},
		Indices: []uint32{2, 0, 3},
		Values:  []float64{0.5, 1.5, 2.5},
	}
	fmt.Println(m.Validate())
	// Output: invalid matrix: row 1 has a cell in column 3, outside the shape 2 x 3
}

func ExampleEven() {
	p := xcsr.Even(10, 4)
	fmt.Println(p, p.Owner(6))
	fmt.Println(p.Range(1))
	// Output:
	// [0 3 6 8 10] 2
	// 3 3
}
