package shmem

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"os/signal"
	"slices"
	"testing"
	"time"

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

// lower lowers a soft limit until restore is called, or the test ends.
func lower(t *testing.T, resource int, to uint64) (restore func()) {
	var old unix.Rlimit
	if unix.Getrlimit(resource, &old) != nil || unix.Setrlimit(resource, &unix.Rlimit{Cur: to, Max: old.Max}) != nil {
		t.Fatal("cannot lower a limit")
	}
	restore = func() {
		if err := unix.Setrlimit(resource, &old); err != nil {
			t.Error(err)
		}
	}
	t.Cleanup(restore)
	return restore
}

func check(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// anchored keeps the memfd alive for a test, and returns a peer's descriptor of it.
func anchored(t *testing.T) int {
	anchor := must(Alloc(1))
	place, _ := Locate(anchor)
	borrowed := must(Borrow(os.Getpid(), place.Descriptor))
	t.Cleanup(func() { check(t, Free(anchor), unix.Close(borrowed)) })
	return borrowed
}

func mapAsPeer(borrowed int, mem []byte) []byte {
	place, _ := Locate(mem)
	return must(Map(Place{borrowed, place.Offset}, len(mem)))
}

// Peers let go late, and scribble first. The file must stay small all the same.
func TestRangesAreReusedOnceNoPeerMapsThem(t *testing.T) {
	const kept, largest = 4, 5 * 4096
	borrowed, random := anchored(t), rand.New(rand.NewPCG(1, 2))
	var live, stale [][]byte
	takeAny := func(from *[][]byte) []byte {
		i := random.IntN(len(*from))
		mem := (*from)[i]
		*from = slices.Delete(*from, i, i+1)
		return mem
	}
	for round := range 1000 {
		live = append(live, must(Alloc(1+random.IntN(largest))))
		for _, view := range stale {
			copy(view, bytes.Repeat([]byte{9}, len(view)))
		}
		for _, mem := range live {
			if bytes.Count(mem, []byte{0}) != len(mem) {
				t.Fatalf("round %d: a late write reached a newer allocation", round)
			}
		}
		if len(live) > kept {
			mem := takeAny(&live)
			stale = append(stale, mapAsPeer(borrowed, mem))
			check(t, Free(mem))
		}
		if len(stale) > kept {
			check(t, Unmap(takeAny(&stale)))
		}
	}
	var stat unix.Stat_t
	check(t, unix.Fstat(borrowed, &stat))
	if bound := int64(4 * (kept + 1) * wholePages(largest)); stat.Size > bound {
		t.Errorf("the file has grown to %d bytes, want at most %d", stat.Size, bound)
	}
	for i := range kept {
		check(t, Free(live[i]), Unmap(stale[i]))
	}
}

func TestMapNeedsNoSpareDescriptor(t *testing.T) {
	borrowed, mem := anchored(t), must(Alloc(1))
	restore := lower(t, unix.RLIMIT_NOFILE, 0)
	view := mapAsPeer(borrowed, mem)
	restore()
	check(t, Free(mem))
	next := must(Alloc(1))
	if view[0] = 9; next[0] != 0 {
		t.Error("a late write hit the next allocation")
	}
	check(t, Free(next), Unmap(view))
}

func TestFileSizeLimitIsAnErrorAndNoSignal(t *testing.T) {
	const limit = 4 * hugePage
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, unix.SIGXFSZ)
	defer signal.Stop(signals)
	anchored(t)
	lower(t, unix.RLIMIT_FSIZE, limit)
	for range 10 {
		check(t, Free(must(Alloc(limit/2))))
	}
	_, allocErr := Alloc(limit)
	_, fileErr := NewFile(limit + 1)
	if !errors.Is(allocErr, unix.EFBIG) || !errors.Is(fileErr, unix.EFBIG) {
		t.Errorf("over the limit, got %v and %v", allocErr, fileErr)
	}
	select {
	case <-signals:
		t.Error("got SIGXFSZ, which ends a C program")
	case <-time.After(50 * time.Millisecond):
	}
}
