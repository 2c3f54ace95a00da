package pages

import (
	"runtime"
	"slices"
	"testing"
)

func TestLargeArraySurvivesCollection(t *testing.T) {
	const n = 3*Huge/8 + 1
	kept := Make[uint64](n)
	for i := range kept {
		kept[i] = uint64(i)
	}
	for range 3 {
		runtime.GC()
		clear(Make[uint64](n)) // would land on kept if that had been freed
	}
	for i, v := range kept {
		if v != uint64(i) {
			t.Fatalf("value %d of %d is %d", i, len(kept), v)
		}
	}
	if again := Resize(kept[:1], n); len(again) != n || &again[0] != &kept[0] {
		t.Error("Resize did not reuse the capacity")
	}
}

func TestLargeArrayGrowsALittleInPlace(t *testing.T) {
	first := Resize[byte](nil, Huge)
	if grown := Resize(first, Huge+Huge/50); len(first) != Huge || &grown[0] != &first[0] {
		t.Errorf("an array of %d bytes was replaced for 2%% more", len(first))
	}
}

func TestPartsAreDistinctCopies(t *testing.T) {
	var parts [][]uint64
	for _, n := range []int{0, 1, minPart/8 - 1, minPart / 8, Huge/8 + 1, minPart} {
		parts = append(parts, ClonePart(slices.Repeat([]uint64{uint64(n)}, n)))
		runtime.GC()
	}
	for _, part := range parts {
		if n := len(part); !slices.Equal(part, slices.Repeat([]uint64{uint64(n)}, n)) {
			t.Errorf("the part of %d values has changed", n)
		}
	}
}
