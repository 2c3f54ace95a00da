package identify

import (
	"fmt"
	"regexp"
	"slices"
)

// These shapes hold edges, but their ends are not the first two fields of each line.

// bracketedPair leaves out a line with a second bracket, whose vertices may be pairs.
var bracketedPair = regexp.MustCompile(`^\s*[(\[]\s*\d+\s*,\s*\d+[^(\[]*$`)

// bracketedPairs finds tuples, as Python prints them.
func (s *Sample) bracketedPairs(*Totals) *Finding {
	if !all(s.rows, func(r row) bool { return bracketedPair.MatchString(r.text) }) {
		return nil
	}
	return &Finding{
		format: "made of pairs in brackets", evidence: "each line starts with a bracket and two numbers",
		remedy: "take out the brackets, and separate all fields alike",
	}
}

// edgeIndex finds a line of sources above a line of targets.
func (s *Sample) edgeIndex(t *Totals) *Finding {
	const minEdges = 6
	if s.header != nil || t == nil || t.Edges != 2 || len(s.rows) != 2 || widths(s.rows) > 1 || len(s.rows[0].fields) < minEdges {
		return nil
	}
	if _, ok := ids(slices.Concat(s.rows[0].fields, s.rows[1].fields)); !ok {
		return nil
	}
	return &Finding{
		format: "a line of sources above a line of targets", evidence: fmt.Sprintf("it has two lines of %d ids", len(s.rows[0].fields)),
		remedy: "write one edge to a line, as numpy.savetxt does with the array's .T",
	}
}

// leadingKey finds a time or a row number before the ends: a sorted first column
// with values of its own, and then two that share theirs.
func (s *Sample) leadingKey(t *Totals) *Finding {
	const minRows = 32
	if s.header != nil || t == nil || len(s.rows) < minRows || widths(s.rows) > 1 {
		return nil
	}
	var columns [3][]int
	for _, r := range s.rows {
		values, ok := ids(r.fields[:min(len(r.fields), len(columns))])
		if !ok || len(values) < len(columns) {
			return nil
		}
		for i, value := range values {
			columns[i] = append(columns[i], value)
		}
	}
	first, second, third := columns[0], columns[1], columns[2]
	if !slices.IsSorted(first) || countDistinct(second) < 8 || min(shared(second, third), shared(third, second)) < 0.5 || shared(first, second) > 0.1 {
		return nil
	}
	return &Finding{
		format: "one with its ends in columns 2 and 3", evidence: "those two share their values, and column 1 ascends as times and row numbers do",
		remedy: "pass --source 2 --target 3", ofColumns: true,
	}
}

// shared returns the part of a's distinct values that b has too.
func shared(a, b []int) float64 {
	return float64(countDistinct(a)+countDistinct(b)-countDistinct(slices.Concat(a, b))) / float64(countDistinct(a))
}
