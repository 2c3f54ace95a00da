package graphstat

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// A spy plot counts the cells in each block of a matrix.
type spy struct {
	height, width        int
	blockRows, blockCols uint64
	cells                []int
}

// newSpy keeps the matrix's proportions, but never makes a side too thin to read.
func newSpy(rows, cols, size int) spy {
	if rows == 0 || cols == 0 || size == 0 {
		return spy{}
	}
	over := func(a, b int) int { return (a-1)/b + 1 }
	block := over(max(rows, cols), size)
	blockRows, blockCols := min(block, over(rows, over(size, 4))), min(block, over(cols, over(size, 4)))
	height, width := over(rows, blockRows), over(cols, blockCols)
	return spy{height, width, uint64(blockRows), uint64(blockCols), make([]int, height*width)}
}

func (s *spy) add(row, col uint64) {
	if s.cells != nil {
		s.cells[int(row/s.blockRows)*s.width+int(col/s.blockCols)]++
	}
}

// String draws each block two characters wide, which is about square. Shades
// follow the logarithm of the count, so that a lone cell shows beside a hub.
func (s *spy) String() string {
	if s.cells == nil {
		return ""
	}
	shades := []string{"  ", "░░", "▒▒", "▓▓", "██"}
	most := slices.Max(s.cells)
	rule := strings.Repeat("──", s.width)
	var b strings.Builder
	fmt.Fprintf(&b, "\nspy plot: a square is %d x %d, and the darkest has %s\n┌%s┐\n", s.blockRows, s.blockCols, counted(most, "cell"), rule)
	for row := range slices.Chunk(s.cells, s.width) {
		b.WriteString("│")
		for _, cells := range row {
			shade := 0
			if cells > 0 {
				shade = int(math.Ceil(float64(len(shades)-1) * (math.Log1p(float64(cells)) / math.Log1p(float64(most)))))
			}
			b.WriteString(shades[shade])
		}
		b.WriteString("│\n")
	}
	return b.String() + "└" + rule + "┘\n"
}
