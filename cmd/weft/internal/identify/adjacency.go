package identify

import (
	"fmt"
	"slices"
	"strings"
)

// lists returns the vertices on each line, and whether punctuation sets the first
// apart from the rest, as in "1: 2 3" and "1<tab>2,3".
func (s *Sample) lists() (lists []row, punctuated bool) {
	colons, packed := 0, 0
	for _, r := range s.rows {
		first, colon := strings.CutSuffix(r.fields[0], ":")
		rest := r.fields[1:]
		if colon {
			colons++
		}
		if colon || len(rest) == 1 {
			inner := strings.FieldsFunc(strings.Join(rest, " "), func(c rune) bool { return strings.ContainsRune(" ,;[]", c) })
			if _, ok := ids(inner); colon || ok {
				packed, rest = packed+max(len(inner)-len(rest), 0), inner
			}
		}
		r.fields = append([]string{first}, rest...)
		lists = append(lists, r)
	}
	return lists, colons == len(s.rows) || packed > 0
}

// multilineLists finds lines "VERTEX DEGREE", each above a line for each neighbour
// that has only its name, or that and a dictionary of attributes.
func (s *Sample) multilineLists(*Totals) *Finding {
	pending, neighbours := 0, 0
	for _, r := range s.rows {
		if pending > 0 {
			if len(r.fields) > 1 && !strings.HasPrefix(r.fields[1], "{") {
				return nil
			}
			pending, neighbours = pending-1, neighbours+1
		} else if degree, ok := ids(r.fields[1:]); ok && len(degree) == 1 {
			pending = degree[0]
		} else {
			return nil
		}
	}
	if neighbours < 2 || s.whole && pending > 0 {
		return nil
	}
	return &Finding{
		Certain: true, format: "made of adjacency lists", evidence: "each vertex has its degree, then a line for each neighbour",
		remedy: "write one edge to a line, as networkx.read_multiline_adjlist and write_edgelist do",
	}
}

// adjacencyLists finds lines of a vertex and its neighbours. Edges with optional
// fields are ragged too, but their sources repeat, and their fields are no vertices.
func (s *Sample) adjacencyLists(t *Totals) *Finding {
	lists, punctuated := s.lists()
	if s.header != nil && !punctuated {
		return nil
	}
	f := &Finding{
		format: "made of adjacency lists", evidence: "each line has another vertex, then what could be its neighbours",
		remedy: "write one edge to a line, as networkx.read_adjlist and write_edgelist do",
	}
	var sources, extras []string // the extras are what an edge list would take for attributes
	widest := 0
	for _, r := range lists {
		sources, extras = append(sources, r.fields[0]), append(extras, r.fields[min(len(r.fields), 2):]...)
		widest = max(widest, len(r.fields))
	}
	isSource := make(map[string]bool)
	for _, source := range sources {
		isSource[source] = true
	}
	_, numberedSources := ids(sources)
	extraIDs, numbered := ids(extras)
	numbered = numbered && numberedSources
	closed := all(extras, func(v string) bool { return isSource[v] })
	inRange := closed || numbered && (t == nil || len(extras) == 0 || uint64(slices.Max(extraIDs)) <= t.MaxID+t.MaxID/8+1)
	simple := len(isSource) == len(sources) && all(lists, func(r row) bool { return distinct(r.fields[1:]) })
	varied := 2*countDistinct(extras) >= min(len(lists), len(extras)) // as neighbours are, and weights often not
	named, kinds := strings.HasSuffix(s.extension, "adjlist") || s.extension == ".adj", widths(lists)

	switch {
	case len(extras) == 0 && !punctuated && kinds == 1:
		// With one neighbour each, the lists are edges, unless longer ones come later.
		if t == nil || t.Widest < 6 || !numbered || !simple {
			return nil
		}
	case simple && (named || punctuated):
		f.Certain = inRange && (named && kinds > 1 || kinds >= 3)
	case simple && inRange && kinds > 1:
		f.Certain = closed && kinds >= 3 && varied || kinds >= 6
	case simple && inRange && len(lists) >= 5 && varied:
	case numbered && kinds >= 3 && (widest > 4 || simple), named:
		f.evidence = fmt.Sprintf("its lines have up to %d fields, and all could be vertices", widest)
	default:
		return nil
	}
	return f
}
