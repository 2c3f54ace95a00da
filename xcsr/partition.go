package xcsr

import "sort"

// A Partition divides consecutive rows (or columns) among ranks: rank r has
// those from p[r] up to, but not including, p[r+1]. It starts at 0 and never
// decreases.
type Partition []int

// Even divides n rows among ranks as evenly as can be. The first n%ranks ranks
// have one more than the rest.
func Even(n, ranks int) Partition {
	p := make(Partition, max(ranks, 0)+1)
	for r := 1; r <= ranks; r++ {
		p[r] = r*(n/ranks) + min(r, n%ranks)
	}
	return p
}

// FromCounts returns the partition that gives counts[r] rows to rank r.
func FromCounts(counts []int) Partition {
	p := make(Partition, len(counts)+1)
	for r, n := range counts {
		p[r+1] = p[r] + n
	}
	return p
}

// Ranks returns the number of ranks.
func (p Partition) Ranks() int { return len(p) - 1 }

// Total returns the number of rows.
func (p Partition) Total() int { return p[len(p)-1] }

// Range returns a rank's first row and its number of rows.
func (p Partition) Range(rank int) (first, count int) { return p[rank], p[rank+1] - p[rank] }

// Owner returns the rank that has the row, which must be in [0, p.Total()).
func (p Partition) Owner(row int) int { return sort.SearchInts(p, row+1) - 1 }

// Validate reports whether p divides n rows among the given number of ranks.
func (p Partition) Validate(n, ranks int) error {
	if len(p) != ranks+1 || len(p) == 0 {
		return invalid("a partition for %d ranks needs %d offsets, not %d", ranks, ranks+1, len(p))
	}
	if p[0] != 0 || p.Total() != n {
		return invalid("the partition runs from %d to %d, not from 0 to %d", p[0], p.Total(), n)
	}
	for r := range ranks {
		if p[r+1] < p[r] {
			return invalid("the partition decreases from %d to %d at rank %d", p[r], p[r+1], r)
		}
	}
	return nil
}
