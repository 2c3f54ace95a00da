package graphstat

import (
	"fmt"
	"slices"
	"strings"
)

// String returns the summary as a table, with the spy plot below it.
func (s *Summary) String() string {
	var b strings.Builder
	line := func(name, format string, args ...any) {
		fmt.Fprintf(&b, "%-14s"+format+"\n", append([]any{name}, args...)...)
	}
	line("format", "%s, %s values", s.Format, s.ValueType)
	line("shape", "%d x %d", s.Rows, s.Cols)
	if s.Named {
		line("vertices", "%d, named", s.Vertices)
	} else if s.Vertices > 0 {
		line("vertices", "%d", s.Vertices)
	}
	line("cells", "%d", s.Cells)
	line("values", "%d", s.Values)
	line("on diagonal", "%s", counted(s.Diagonal, "value"))
	line("longest cell", "%s", counted(s.LongestCell, "value"))
	line("longest row", "%s", counted(s.LongestRow, "cell"))
	line("balance", "on %s with equal shares of the rows", counted(s.Balance.Ranks, "rank"))
	line("  as it is", "%s", s.spread(s.Balance.ByRow))
	line("  transposed", "%s", s.spread(s.Balance.ByColumn))
	return b.String() + s.spy.String()
}

func (s *Summary) spread(values []int) string {
	most := slices.Max(values)
	text := fmt.Sprintf("%d to %d values per rank", slices.Min(values), most)
	if s.Values == 0 {
		return text
	}
	return fmt.Sprintf("%s; the fullest has %.2f times the mean", text, float64(most)*float64(len(values))/float64(s.Values))
}

func counted(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
