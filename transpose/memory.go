package transpose

import (
	"fmt"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/xcsr"
)

const hugePage = 2 << 20

func sizeOf[T any]() int { return int(unsafe.Sizeof(*new(T))) }

func bytesOf[T any](s []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(s))), len(s)*sizeOf[T]())
}

// resize returns n elements with any contents, in s if they fit.
func resize[T any](s []T, n int) []T {
	if n <= cap(s) {
		return s[:n]
	}
	if n*sizeOf[T]() < hugePage {
		return make([]T, n)
	}
	return allocateLarge[T](n)
}

// allocateLarge returns n elements of a type without pointers. A new array costs
// more than the transpose that fills it, unless it is spared the zeroing and
// gets huge pages. Growing a strings.Builder is Go's one way to skip the former.
func allocateLarge[T any](n int) []T {
	var b strings.Builder
	b.Grow(n * sizeOf[T]())
	b.WriteByte(0)
	start := unsafe.Pointer(unsafe.StringData(b.String()))
	s := unsafe.Slice((*T)(start), n)
	pages := bytesOf(s)[-uintptr(start)%hugePage:]
	_ = unix.Madvise(pages[:len(pages)/hugePage*hugePage], unix.MADV_HUGEPAGE) // only advice
	return s
}

// fill copies a stretch that stays in the cache, which is faster than a loop.
func fill(s []uint32, value uint32) {
	pattern := s[:min(len(s), 1024)]
	for i := range pattern {
		pattern[i] = value
	}
	for s = s[len(pattern):]; len(s) > 0; {
		s = s[copy(s, pattern):]
	}
}

// checkMemory refuses a result that the allocator would end the process over.
func checkMemory[T any](dst *xcsr.Matrix[T], need Lengths) error {
	fresh := shortfall(dst.Counts, need.Counts) + shortfall(dst.Indices, need.Indices) +
		shortfall(dst.WideIndices, need.WideIndices) + shortfall(dst.CellCounts, need.CellCounts) +
		shortfall(dst.Values, need.Values)
	var host unix.Sysinfo_t
	if fresh < hugePage || unix.Sysinfo(&host) != nil {
		return nil
	}
	if have := int(host.Totalram+host.Totalswap) * int(host.Unit); fresh > have {
		return fmt.Errorf("its part of the result needs %d MiB, but its host has %d MiB; use more hosts, or BalanceBytes",
			fresh>>20, have>>20)
	}
	return nil
}

// shortfall returns the bytes that resize would allocate.
func shortfall[T any](s []T, n int) int {
	if n <= cap(s) {
		return 0
	}
	return n * sizeOf[T]()
}

var errOverlap = fmt.Errorf("%w: the destination shares memory with the source or with itself; "+
	"alternate between two matrices", collective.ErrArgument)

// checkDisjoint checks that no array of dst overlaps another of either matrix.
func checkDisjoint[T any](dst, src *xcsr.Matrix[T]) error {
	arrays := [...][]byte{
		bytesOf(dst.Counts), bytesOf(dst.Indices), bytesOf(dst.WideIndices), bytesOf(dst.CellCounts), bytesOf(dst.Values),
		bytesOf(src.Counts), bytesOf(src.Indices), bytesOf(src.WideIndices), bytesOf(src.CellCounts), bytesOf(src.Values),
	}
	for i, a := range arrays[:len(arrays)/2] {
		for _, b := range arrays[i+1:] {
			if len(a) > 0 && len(b) > 0 && address(a) < address(b)+uintptr(len(b)) && address(b) < address(a)+uintptr(len(a)) {
				return errOverlap
			}
		}
	}
	return nil
}

func address(b []byte) uintptr { return uintptr(unsafe.Pointer(unsafe.SliceData(b))) }
