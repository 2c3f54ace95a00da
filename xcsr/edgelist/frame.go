package edgelist

import (
	"slices"
	"strconv"
	"strings"

	"github.com/weft-hpc/weft/internal/scan"
)

// pandas and R write a data frame with a label before each row, and pandas
// numbers columns that have no names. Both would pass for vertices.

// namesRowLabels reports whether a column's name is one that row labels get.
func namesRowLabels(name string) bool {
	return name == "" || name == "index" || strings.HasPrefix(name, "Unnamed: ")
}

// numbersColumns reports whether fields are the header 0, 1, 2 and so on.
func numbersColumns(fields []string) bool {
	for i, field := range fields {
		if field != strconv.Itoa(i) {
			return false
		}
	}
	return len(fields) >= 2
}

// mayLabelRows reports whether every row has one field more than the header, and
// starts with one of its own, as R's write.table has it.
func mayLabelRows(header *record, rows sample) bool {
	width, labels := len(header.fields), map[string]bool{}
	for _, r := range rows {
		if r.fields != nil && (len(r.fields) != width+1 || labels[r.fields[0]]) {
			return false
		}
		labels[r.field(0)] = true
	}
	return width >= 2 && rows.count(func(r *record) bool { return r.field(width) != "" }) > 0
}

// isShortHeader tells a header above labelled rows from a title.
func isShortHeader(r *record, rows sample) bool {
	if !mayLabelRows(r, rows) || rows[0].afterBlank {
		return false
	}
	const pastChance = 10
	counted := len(rows) >= pastChance && rows[0].field(0) == "1" && rows[pastChance-1].field(0) == strconv.Itoa(pastChance)
	return counted || !slices.Contains(r.quoted, false) || !strings.Contains(r.text, " ")
}

// completeHeader gives a header that is one name short an empty one: the first,
// unless the options put an end there.
func completeHeader(header *record, o *Options) ([]string, error) {
	if !isInteger(o.Source) || !isInteger(o.Target) {
		return nil, header.errorf("the header %s has one name fewer than the lines have fields, which may start with row names as R writes them; "+
			"give --source and --target as numbers, such as 2 and 3", scan.Excerpt(header.text))
	}
	if e := o.likelyEnds(); min(e.source, e.target) == 0 {
		return slices.Concat(header.fields, []string{""}), nil
	}
	return slices.Concat([]string{""}, header.fields), nil
}
