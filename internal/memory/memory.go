// Package memory holds what Weft needs to know about raw memory.
package memory

import (
	"fmt"
	"reflect"
	"unsafe"
)

// Address returns the address of the first byte of mem.
func Address(mem []byte) uint64 { return uint64(uintptr(unsafe.Pointer(unsafe.SliceData(mem)))) }

// Contains reports whether part lies within whole.
func Contains(whole, part []byte) bool {
	return len(part) <= len(whole) && Address(part)-Address(whole) <= uint64(len(whole)-len(part))
}

// Overlap reports whether a and b share a byte.
func Overlap(a, b []byte) bool {
	return len(a) > 0 && len(b) > 0 && Address(a) < Address(b)+uint64(len(b)) && Address(b) < Address(a)+uint64(len(a))
}

// Bytes returns the memory of values.
func Bytes[T any](values []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), len(values)*SizeOf[T]())
}

// Values returns the first n values that mem holds. T must have no pointers.
func Values[T any](mem []byte, n int) []T {
	return unsafe.Slice((*T)(unsafe.Pointer(unsafe.SliceData(mem[:n*SizeOf[T]()]))), n)
}

// SizeOf returns the size of a T in bytes.
func SizeOf[T any]() int {
	var value *T
	return int(unsafe.Sizeof(*value))
}

// HasPointers reports whether a value of type t holds an address, which would
// mean nothing to another process.
func HasPointers(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Array:
		return t.Len() > 0 && HasPointers(t.Elem())
	case reflect.Struct:
		for i := range t.NumField() {
			if HasPointers(t.Field(i).Type) {
				return true
			}
		}
		return false
	default:
		return t.Kind() > reflect.Complex128
	}
}

// Size prints a number of bytes as people write it.
type Size int64

func (s Size) String() string {
	value, unit := float64(s), "B"
	for _, larger := range []string{"KiB", "MiB", "GiB", "TiB"} {
		if value >= 1024 {
			value, unit = value/1024, larger
		}
	}
	return fmt.Sprintf("%.4g %s", value, unit)
}
