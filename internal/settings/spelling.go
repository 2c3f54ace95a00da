package settings

import "strings"

// misspelt returns the setting that name narrowly misses, if any. Other WEFT_
// names pass: sites use them for their own ends, as in WEFT_ROOT.
func misspelt(name string) (meant string) {
	if !strings.HasPrefix(name, "WEFT_") {
		return ""
	}
	for _, v := range Variables {
		if name == v.Name {
			return ""
		}
		if editDistance(strings.ToUpper(name), v.Name) <= len(v.Name)/6 {
			meant = v.Name
		}
	}
	return meant
}

// editDistance counts insertions, deletions, replacements and swaps of neighbours.
func editDistance(a, b string) int {
	cost := make([][]int, len(a)+1)
	for i := range cost {
		cost[i] = make([]int, len(b)+1)
		for j := range cost[i] {
			if i == 0 || j == 0 {
				cost[i][j] = i + j
				continue
			}
			replace := cost[i-1][j-1]
			if a[i-1] != b[j-1] {
				replace++
			}
			cost[i][j] = min(replace, cost[i-1][j]+1, cost[i][j-1]+1)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				cost[i][j] = min(cost[i][j], cost[i-2][j-2]+1)
			}
		}
	}
	return cost[len(a)][len(b)]
}
