package memory

import (
	"unsafe"

	"golang.org/x/sys/cpu"
)

const (
	cacheLine = 64
	// longCopy is where a string move has made up for its start.
	longCopy = 2048
)

var hasFastStrings, hasStreaming = cpu.X86.HasERMS, cpu.X86.HasAVX2

// Copy is the built-in copy for slices that are the same or do not overlap, and that another
// core may have in its cache. A string move takes such lines over without reading them.
func Copy(dst, src []byte) int {
	if len(src) < longCopy {
		return copy(dst, src)
	}
	return copyLong(dst, src)
}

func copyLong(dst, src []byte) int {
	n := min(len(dst), len(src))
	if Address(dst) == Address(src) {
		return n
	}
	// On some AMD cores it crawls when dst is just ahead of src within a page.
	if ahead := (Address(dst) - Address(src)) % 4096; n < longCopy || !hasFastStrings || 0 < ahead && ahead < cacheLine {
		return copy(dst, src)
	}
	copyString(&dst[0], &src[0], n)
	return n
}

// Stream is Copy for a destination too large to stay in the caches, which it bypasses.
func Stream(dst, src []byte) int {
	n := min(len(dst), len(src))
	if n < longCopy || !hasStreaming || Address(dst) == Address(src) {
		return copy(dst, src)
	}
	head := copy(dst[:-Address(dst)%cacheLine], src)
	body := (n - head) &^ (cacheLine - 1)
	copyStreaming(&dst[head], &src[head], body)
	return head + body + copy(dst[head+body:], src[head+body:])
}

//go:noescape
func copyString(dst, src *byte, n int)

//go:noescape
func copyStreaming(dst, src *byte, n int)

// Claim hints that this core will soon write the n bytes at start, which is the
// start of a cache line.
//
//go:noescape
func Claim(start unsafe.Pointer, n int)
