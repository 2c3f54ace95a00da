package memory

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"unsafe"
)

func TestHasPointers(t *testing.T) {
	type plain struct {
		A [3]complex128
		B struct{ c bool }
		C [0]*int
	}
	for want, values := range map[bool][]any{
		false: {1, uintptr(1), 1.5, plain{}, struct{}{}},
		true:  {"", []int{}, new(int), unsafe.Pointer(nil), map[int]int{}, [1]any{}, [2]struct{ f func() }{}},
	} {
		for _, value := range values {
			if HasPointers(reflect.TypeOf(value)) != want {
				t.Errorf("%T: want %v", value, want)
			}
		}
	}
}

func TestOverlap(t *testing.T) {
	mem := make([]byte, 4)
	for a := range 25 {
		for b := range 25 {
			if a/5 <= a%5 && b/5 <= b%5 && Overlap(mem[a/5:a%5], mem[b/5:b%5]) != (max(a/5, b/5) < min(a%5, b%5)) {
				t.Errorf("[%d:%d] and [%d:%d]", a/5, a%5, b/5, b%5)
			}
		}
	}
}

func TestCopiesMatchTheBuiltIn(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	pick := rand.New(random).IntN
	src, got := make([]byte, 20_000), make([]byte, 20_000)
	_, _ = random.Read(src)
	for range 2000 {
		want := slices.Clone(got)
		from, to, have, room := pick(5000), pick(5000), pick(1<<pick(14)), pick(1<<pick(14))
		move := []func(dst, src []byte) int{Copy, Stream}[pick(2)]
		if move(got[to:][:room], src[from:][:have]) != copy(want[to:][:room], src[from:][:have]) || !slices.Equal(got, want) {
			t.Fatalf("%d bytes at %d into %d at %d", have, from, room, to)
		}
	}
}
