package harness

import (
	"fmt"
	"strconv"
	"strings"
)

const maxSizeBits = 40

// ParseSize reads a number of bytes such as "512", "4K" or "16MiB". The units
// are powers of 1,024.
func ParseSize(text string) (int, error) {
	digits := strings.TrimRight(text, "KkMmGgiB")
	unit := strings.TrimSuffix(strings.ToUpper(text[len(digits):]), "B")
	shift, known := map[string]int{"": 0, "K": 10, "KI": 10, "M": 20, "MI": 20, "G": 30, "GI": 30}[unit]
	n, err := strconv.ParseUint(digits, 10, maxSizeBits-shift)
	if err != nil || !known {
		return 0, fmt.Errorf("%q is not a size under 1024G, such as 512, 4K or 16M", text)
	}
	return int(n) << shift, nil
}

// ParseSizes reads sizes separated by commas. "8:64" stands for 8,16,32,64.
func ParseSizes(text string) ([]int, error) {
	var sizes []int
	for item := range strings.SplitSeq(text, ",") {
		first, last, isRange := strings.Cut(item, ":")
		if !isRange {
			last = first
		}
		from, err := ParseSize(first)
		if err != nil {
			return nil, err
		}
		to, err := ParseSize(last)
		if err != nil {
			return nil, err
		}
		if to < from {
			return nil, fmt.Errorf("the range %s runs backwards", item)
		}
		for size := from; size <= to; size = max(2*size, 1) {
			sizes = append(sizes, size)
		}
	}
	return sizes, nil
}

// DefaultSizes returns the range from 8 bytes to 16 MiB for [ParseSizes], cut
// short where a buffer would pass 64 MiB.
func DefaultSizes(ranks int) string { return fmt.Sprint("8:", min(16<<20, 64<<20/ranks)) }
