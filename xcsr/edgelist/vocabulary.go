package edgelist

import (
	"regexp"
	"slices"
	"strings"
)

var (
	sourceWords = strings.Fields("source src from origin sender presynaptic")
	targetWords = strings.Fields("target tgt trg dst dest destination to receiver recipient postsynaptic")

	// Pairs that name ends, but are too common as vertices to prove a header.
	weakPairs = [][2]string{
		{"u", "v"}, {"i", "j"}, {"row", "col"}, {"row", "column"}, {"start", "end"}, {"head", "tail"},
		{"parent", "child"}, {"subject", "object"},
	}
	numberedName = regexp.MustCompile(`^(node|vertex|id|name|user|neuron|gene|protein|character|person)(id)?[12ab]$`)

	// Columns that say something about an edge, and so are not its ends.
	attributeWords = strings.Fields(`weight weights w value val count time timestamp ts t date type kind label
		rating sign score cost distance length capacity amount real imaginary`)

	// Words that make "from_time" or "start_lat" a measure of an edge, and no vertex.
	measureWords = strings.Fields(`time timestamp ts date datetime day month year hour valid at
		weight count amount score cost price balance lat latitude lon lng longitude x y pos position offset port type`)

	// Neo4j marks the ends as in ":START_ID" and "actor:END_ID(Person)".
	neo4jSource = regexp.MustCompile(`(?i):START_ID(\(.*\))?$`)
	neo4jTarget = regexp.MustCompile(`(?i):END_ID(\(.*\))?$`)

	datePattern = regexp.MustCompile(`^(\d{4}-\d\d-\d\d|\d\d?/\d\d?/\d{2,4}|\d\d?:\d\d)`)
	wordPattern = regexp.MustCompile(`[A-Z]?[a-z]+|[A-Z]+|[0-9]+`)
)

func isTotal(field string) bool {
	return slices.Contains([]string{"total", "totals", "grand total", "sum"}, strings.TrimSuffix(strings.ToLower(field), ":"))
}

// words splits a column's name such as "FromNodeId" or "src_id".
func words(name string) []string {
	found := wordPattern.FindAllString(name, -1)
	for i, word := range found {
		found[i] = strings.ToLower(word)
	}
	return found
}

// columnsCalled finds the columns whose whole name is one of the choices.
func columnsCalled(header, choices []string) []int {
	return columnsWhere(header, func(name string) bool { return slices.Contains(choices, strings.ToLower(name)) })
}

// columnsMentioning finds the columns whose name has one of the choices as a word.
func columnsMentioning(header, choices []string) []int {
	return columnsWhere(header, func(name string) bool {
		return slices.ContainsFunc(words(name), func(word string) bool { return slices.Contains(choices, word) })
	})
}

// namesEnds reports whether a record can hardly be anything but a header.
func namesEnds(header []string) bool {
	sources, targets := namedEnds(header)
	return len(sources) > 0 && len(targets) > 0
}

func namedEnds(header []string) (sources, targets []int) {
	sources, targets = columnsWhere(header, neo4jSource.MatchString), columnsWhere(header, neo4jTarget.MatchString)
	if len(sources) > 0 && len(targets) > 0 {
		return sources, targets
	}
	return columnsCalled(header, sourceWords), columnsCalled(header, targetWords)
}

// candidateEnds finds the columns that a header suggests for each end.
func candidateEnds(header []string) (sources, targets []int) {
	if namesEnds(header) {
		return namedEnds(header)
	}
	sources, targets = columnsMentioning(header, sourceWords), columnsMentioning(header, targetWords)
	if len(sources) > 0 && len(targets) > 0 {
		return sources, targets
	}
	for _, pair := range weakPairs {
		if s, t := columnsCalled(header, pair[:1]), columnsCalled(header, pair[1:]); len(s) > 0 && len(t) > 0 {
			return s, t
		}
	}
	if s, t := columnsMentioning(header, []string{"pre"}), columnsMentioning(header, []string{"post"}); len(s) > 0 && len(t) > 0 {
		return s, t
	}
	numbered := columnsWhere(header, func(name string) bool { return numberedName.MatchString(strings.Join(words(name), "")) })
	if len(numbered) == 2 {
		return numbered[:1], numbered[1:]
	}
	return sources, targets
}

func suggestsEnds(header []string) bool {
	_, ok := suggestedEnds(header)
	return ok
}

// suggestedEnds returns the ends if a header suggests just one column for each.
func suggestedEnds(header []string) (ends, bool) {
	sources, targets := candidateEnds(header)
	if len(sources) != 1 || len(targets) != 1 || sources[0] == targets[0] {
		return ends{}, false
	}
	return ends{sources[0], targets[0]}, true
}
