package identify

import (
	"fmt"
	"slices"

	"github.com/weft-hpc/weft/internal/scan"
)

// counts returns the numbers of a first row that could count the rest.
func (s *Sample) counts() ([]int, bool) {
	counts, ok := ids(s.rows[0].fields)
	return counts, ok && s.header == nil && len(counts) >= 2 && len(counts) <= 4 && len(s.rows) > 1
}

// A metisHeader is "VERTICES EDGES [FORMAT [CONSTRAINTS]]". A line follows for
// each vertex, from 1: its size and weights, then its neighbours with theirs.
type metisHeader struct {
	vertices, edges int
	lead, stride    int // fields before the neighbours, and for each
}

func parseMETIS(counts []int) (h metisHeader, ok bool) {
	counts = append(counts, 0, 0)
	format := counts[2]
	sizes, vertexWeights, edgeWeights := format/100, format/10%10, format%10
	h = metisHeader{counts[0], counts[1], sizes + vertexWeights*max(counts[3], 1), 1 + edgeWeights}
	return h, max(sizes, vertexWeights, edgeWeights) <= 1 && h.vertices >= 2 && h.edges >= 1 && counts[3] < 1<<10
}

// lists reports whether a row could list the neighbours of its vertex, and
// whether it does so by the book: from 1, once each, and without the vertex.
func (h metisHeader) lists(r row) (could, strictly bool) {
	if len(r.fields) < h.lead || (len(r.fields)-h.lead)%h.stride != 0 || !all(r.fields, isNumber) {
		return false, false
	}
	var fields []string
	for i := h.lead; i < len(r.fields); i += h.stride {
		fields = append(fields, r.fields[i])
	}
	neighbours, ok := ids(fields)
	could = ok && all(neighbours, func(v int) bool { return v <= h.vertices })
	return could, could && distinct(neighbours) && !slices.Contains(neighbours, 0) && !slices.Contains(neighbours, r.place)
}

func (s *Sample) metis(t *Totals) *Finding {
	counts, ok := s.counts()
	if !ok {
		return nil
	}
	h, ok := parseMETIS(counts)
	strict := true
	if !ok || !all(s.rows[1:], func(r row) bool {
		could, strictly := h.lists(r)
		strict = strict && strictly
		return could
	}) {
		return nil
	}
	f := &Finding{
		format:   "a METIS graph",
		evidence: fmt.Sprintf("line %d counts %d vertices, and lists of their neighbours follow", s.rows[0].line, h.vertices),
		remedy:   "write one edge to a line, for which NetworKit reads METIS",
	}
	named, ragged := slices.Contains([]string{".graph", ".metis", ".chaco"}, s.extension), widths(s.rows[1:]) > 1
	if t == nil {
		if ragged && h.vertices >= len(s.rows)-1 {
			return f
		}
		return nil
	}
	// A vertex without neighbours has a blank line, which may be lost at the end.
	exact := strict && t.Fields-len(counts) == h.vertices*h.lead+2*h.edges*h.stride
	if h.vertices < t.Edges-1 || h.vertices > t.Lines-1 && !exact || !exact && !ragged || !ragged && h.vertices > t.Lines-1 {
		return nil
	}
	f.Certain = exact && widths(s.rows) > 1 && (named || h.vertices >= 4) || (named || h.vertices >= 16) && widths(s.rows[1:]) >= 3
	return f
}

// countLine finds a first edge that may be the numbers of vertices and edges.
func (s *Sample) countLine(t *Totals) *Finding {
	counts, ok := s.counts()
	if !ok || t == nil || t.Edges < 3 {
		return nil
	}
	const pastChance = 8 // edges, from which a looser match is no accident
	edges, a, b := t.Edges-1, counts[0], counts[1]
	covers := func(vertices int) bool { return uint64(vertices) >= t.MaxID && vertices >= 2 }
	apart := widths(s.rows[1:]) == 1 && len(s.rows[1].fields) != len(counts)
	many := edges >= pastChance
	switch {
	case (len(counts) == 2 || apart) && covers(a) && (b == edges || many && (2*b == edges || apart)):
	case len(counts) == 2 && many && a == edges && covers(b) && uint64(b) <= t.MaxID+1:
	case len(counts) == 2 && many && b == edges && a <= 2*edges && a*a >= edges && t.MaxID > uint64(2*edges): // sparse ids
	case len(counts) == 3 && (many || apart) && covers(max(a, b)) && (counts[2] == edges || apart && many):
	default:
		return nil
	}
	first := s.rows[0]
	return &Finding{line: first.line, evidence: fmt.Sprintf(
		"%s was read as an edge, but may count the vertices and the %d edges below it; if so, pass --skip %d; if not, pass --no-header",
		scan.Excerpt(first.text), edges, first.line)}
}
