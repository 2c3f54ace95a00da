// Package pages allocates large arrays on huge pages, which are much cheaper to
// fault in, and to scatter into, than small ones.
package pages

import (
	"reflect"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/internal/memory"
)

// Huge is the usual size of a huge page.
const Huge = 2 << 20

// minPart is the least that repays a system call.
const minPart = 64 << 10

// Make returns n values with any contents, in memory that Go collects as usual.
// Values with pointers get an ordinary array.
func Make[T any](n int) []T {
	if n*memory.SizeOf[T]() < Huge || memory.HasPointers(reflect.TypeFor[T]()) {
		return make([]T, n)
	}
	values := unzeroed[T](n)
	Advise(values)
	return values
}

// MakePart is Make for one of many arrays that are large only together. It asks
// for huge pages around the array too, where the next will lie.
func MakePart[T uint64 | byte](n int) []T {
	size := n * memory.SizeOf[T]()
	if size < minPart {
		return make([]T, n)
	}
	values := unzeroed[T](n)
	start := uintptr(memory.Address(memory.Bytes(values)))
	first, end := start&^(Huge-1), (start+uintptr(size)+Huge-1)&^(Huge-1)
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, first, end-first, unix.MADV_HUGEPAGE) // only advice
	return values
}

// ClonePart returns a copy of values from MakePart.
func ClonePart[T uint64 | byte](values []T) []T {
	return append(MakePart[T](len(values))[:0], values...)
}

// unzeroed grows a strings.Builder, which is Go's one way to allocate without zeroing.
func unzeroed[T any](n int) []T {
	var b strings.Builder
	b.Grow(n * memory.SizeOf[T]())
	b.WriteByte(0)
	return unsafe.Slice((*T)(unsafe.Pointer(unsafe.StringData(b.String()))), n)
}

// Resize returns n values with any contents, in s if they fit and else from Make.
// A large new array has room to spare, which takes no memory until it is touched,
// so that one that grows a little is not replaced each time.
func Resize[T any](s []T, n int) []T {
	if n <= cap(s) {
		return s[:n]
	}
	if n*memory.SizeOf[T]() < Huge {
		return Make[T](n)
	}
	return Make[T](n + n/16)[:n]
}

// Advise asks for huge pages under the whole ones that values spans.
func Advise[T any](values []T) {
	mem := memory.Bytes(values)
	if skip := int(-memory.Address(mem) % Huge); len(mem) >= skip+Huge {
		_ = unix.Madvise(mem[skip:][:(len(mem)-skip)/Huge*Huge], unix.MADV_HUGEPAGE) // only advice
	}
}
