package shmem

import (
	"bytes"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestAnotherMappingSeesTheMemoryUntilItIsFreed(t *testing.T) {
	anchor := must(Alloc(1))
	for _, size := range []int{1, 4097, 2*hugePage + 5} {
		mem := must(Alloc(size))
		place, _ := Locate(mem)
		place.Descriptor = must(Borrow(os.Getpid(), place.Descriptor))
		view := must(Map(place, size))
		if mem[size-1] = 7; view[size-1] != 7 || bytes.Count(view, []byte{0}) != size-1 {
			t.Errorf("%d bytes: the mappings differ, or are not zeroed", size)
		}
		if _, whole := Locate(mem[:size-1]); whole {
			t.Errorf("%d bytes: a part counts as an allocation", size)
		}
		if _, err := Map(place, size+hugePage); err == nil {
			t.Errorf("%d bytes: mapped past the end, which would be a SIGBUS", size)
		}
		if Free(mem) != nil || Free(mem) == nil {
			t.Errorf("%d bytes: want exactly one Free to work", size)
		}
		next := must(Alloc(size))
		if view[0] = 9; next[0] != 0 {
			t.Errorf("%d bytes: a late write hit the next allocation", size)
		}
		if Free(next) != nil || Unmap(view) != nil || unix.Close(place.Descriptor) != nil {
			t.Error("cannot clean up")
		}
	}
	if Free(anchor) != nil || heap.live != nil {
		t.Error("the memfd outlives its allocations")
	}
}

func TestImpossibleSizes(t *testing.T) {
	for _, size := range []int{0, -1, 1 << 60} {
		if _, err := Alloc(size); err == nil {
			t.Errorf("allocated %d bytes", size)
		}
	}
}
