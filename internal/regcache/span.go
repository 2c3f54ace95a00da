package regcache

import (
	"os"

	"github.com/weft-hpc/weft/internal/memory"
)

var pageSize = uint64(os.Getpagesize())

// A span is the whole pages from start up to end.
type span struct{ start, end uint64 }

func pagesOf(mem []byte) span {
	start := memory.Address(mem)
	return span{start &^ (pageSize - 1), (start + uint64(len(mem)) + pageSize - 1) &^ (pageSize - 1)}
}

func (s span) size() int                { return int(s.end - s.start) }
func (s span) contains(other span) bool { return s.start <= other.start && other.end <= s.end }
func (s span) intersect(other span) span {
	return span{max(s.start, other.start), min(s.end, other.end)}
}
