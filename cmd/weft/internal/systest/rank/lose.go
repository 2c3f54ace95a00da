package main

/*
#include <malloc.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>
*/
import "C"

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/internal/memory"
	"github.com/weft-hpc/weft/internal/regcache"
)

func init() {
	runtime.LockOSThread() // only the first thread's malloc uses brk
	scenarios["lose"], scenarios["churn"] = lose, churn
}

const (
	readWrite = unix.PROT_READ | unix.PROT_WRITE
	anonymous = unix.MAP_PRIVATE | unix.MAP_ANONYMOUS
)

var page = os.Getpagesize()

// A loss is one way in which a buffer's pages get replaced at their address.
type loss struct {
	name     string
	allocate func(size int) []byte // nil for a mapping of its own
	replace  func(pages []byte) error
	// free takes the place of replace where only whole buffers can go.
	free       func(buffer []byte)
	uncachable bool
}

func losses() []loss {
	var truncated int // a file
	inFile := func(flags int) func(int) []byte {
		return func(size int) []byte {
			truncated = must(unix.MemfdCreate("buffer", 0))
			check(unix.Ftruncate(truncated, int64(size)))
			return must(unix.Mmap(truncated, 0, size, readWrite, flags))
		}
	}
	truncate := func([]byte) error {
		return errors.Join(unix.Ftruncate(truncated, 0), unix.Ftruncate(truncated, int64(4**blockSize)))
	}
	return []loss{
		{name: "munmap", replace: func(pages []byte) error {
			C.munmap(start(pages), C.size_t(len(pages)))
			return mapAt(pages, unix.MAP_FIXED_NOREPLACE)
		}},
		{name: "raw munmap", replace: func(pages []byte) error {
			return errors.Join(unmap(pages), mapAt(pages, unix.MAP_FIXED_NOREPLACE))
		}},
		{name: "munmap in another thread", replace: unmapMeanwhile},
		{name: "MAP_FIXED", replace: func(pages []byte) error { return mapAt(pages, unix.MAP_FIXED) }},
		{name: "mremap away", replace: func(pages []byte) error { return move(pages, mapApart(len(pages))) }},
		{name: "mremap onto", replace: func(pages []byte) error { return move(mapApart(len(pages)), pages) }},
		{name: "madvise", replace: func(pages []byte) error { return unix.Madvise(pages, unix.MADV_DONTNEED) }},
		{name: "malloc's munmap", allocate: mallocFrom(page), free: func(buffer []byte) { C.free(start(buffer)) }},
		{name: "malloc's trimming", allocate: mallocFrom(32 << 20), free: func(buffer []byte) {
			C.free(start(buffer))
			C.malloc_trim(0)
		}},
		{name: "brk", allocate: growBreak, replace: func(pages []byte) error {
			above := C.intptr_t(uintptr(C.sbrk(0)) - uintptr(start(pages)))
			C.sbrk(-above)
			C.sbrk(above)
			return nil
		}},
		{name: "Go's scavenger", allocate: func(size int) []byte {
			debug.FreeOSMemory()
			return make([]byte, size)
		}, free: func([]byte) {}},
		{name: "a truncated shared mapping", allocate: inFile(unix.MAP_SHARED), replace: truncate, uncachable: true},
		{name: "a truncated private mapping", allocate: inFile(unix.MAP_PRIVATE), replace: truncate, uncachable: true},
	}
}

// lose makes two ranks' buffers lose their pages in each way, after the cache has
// taken them, and says how the next call went. The cache hears of each loss late.
func lose(ctx context.Context, comm *collective.Comm) (failures error) {
	regcache.DelayReader(2 * time.Millisecond)
	calls := caller{ctx: ctx, comm: comm}
	for _, way := range losses() {
		if way.allocate == nil {
			way.allocate = mapApart
		}
		failures = errors.Join(failures, calls.survive(way))
	}
	return failures
}

// A caller exchanges the first half of a buffer into the second, with new data each
// time. It goes on after wrong data, so that all ranks make the same calls.
type caller struct {
	ctx   context.Context
	comm  *collective.Comm
	round int
}

func (c *caller) call(buffer []byte) error {
	words := unsafe.Slice((*uint64)(start(buffer)), len(buffer)/wordSize)
	c.round++
	return alltoall(c.ctx, c.comm, c.round, words[:len(words)/2], words[len(words)/2:])
}

// warm calls until no rank registers or copies.
func (c *caller) warm(buffer []byte) (wrong error) {
	for range 20 {
		before := c.comm.Stats()
		if err := c.call(buffer); wrong == nil {
			wrong = err
		}
		after := c.comm.Stats()
		cost := []int64{after.Registrations - before.Registrations + after.CopiedBytes - before.CopiedBytes}
		if err := collective.Allreduce(c.ctx, c.comm, cost, cost, collective.Sum); err != nil || cost[0] == 0 {
			return errors.Join(wrong, err)
		}
	}
	return errors.Join(wrong, errors.New("the buffer is never cached"))
}

// survive takes a new buffer for each part, so that one failure does not cause the next.
func (c *caller) survive(way loss) (failures error) {
	block, peer := *blockSize, 1-c.comm.Rank()
	parts := []struct {
		name     string
		at, size int
	}{{"all pages", 0, 4 * block}, {"one sent page", peer*block + block/2, page}, {"one received page", (3+peer)*block - page, page}}
	if way.free != nil || way.uncachable {
		parts = parts[:1]
	}
	for _, part := range parts {
		var err error
		buffer := way.allocate(4 * block)
		if way.uncachable {
			err = errors.Join(c.call(buffer), c.call(buffer))
		} else {
			err = c.warm(buffer)
		}
		if way.free != nil {
			way.free(buffer)
			buffer = way.allocate(4 * block)
		} else {
			check(way.replace(buffer[part.at:][:part.size]))
		}
		if err = errors.Join(err, c.call(buffer)); err != nil {
			failures = errors.Join(failures, fmt.Errorf("%s, of %s: %w", way.name, part.name, err))
		}
	}
	return failures
}

// churn exchanges while other threads free watched memory as fast as they can: in the
// buffer's own mapping, through malloc, and in Go's heap with the world stopped.
func churn(ctx context.Context, comm *collective.Comm) error {
	size, calls := 4**blockSize, caller{ctx: ctx, comm: comm}
	mapping, inHeap, malloced := mapApart(size+page), make([]byte, size), mallocFrom(32<<20)(size)
	if err := errors.Join(calls.warm(mapping[:size]), calls.warm(inHeap), calls.warm(malloced)); err != nil {
		return err
	}
	var frees atomic.Int64
	var done atomic.Bool
	defer done.Store(true)
	for _, free := range []func(){
		func() { check(unix.Madvise(mapping[size:], unix.MADV_DONTNEED)) },
		func() { C.malloc_trim(0) },
		debug.FreeOSMemory,
	} {
		go func() {
			for ; !done.Load(); frees.Add(1) {
				free()
			}
		}()
	}
	for range *rounds {
		check(unix.Madvise(mapping, unix.MADV_DONTNEED))
		if err := errors.Join(calls.call(mapping[:size]), calls.call(inHeap), calls.call(malloced)); err != nil {
			return err
		}
	}
	fmt.Printf("frees=%d\n", frees.Load())
	return nil
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func start(mem []byte) unsafe.Pointer { return unsafe.Pointer(&mem[0]) }

func unmap(pages []byte) error { return unix.MunmapPtr(start(pages), uintptr(len(pages))) }

func mapAt(pages []byte, flag int) error {
	_, err := unix.MmapPtr(-1, 0, start(pages), uintptr(len(pages)), readWrite, anonymous|flag)
	return err
}

// nextApart is far from where the kernel puts mappings, so no other fills a hole.
var nextApart = uintptr(1 << 36)

func mapApart(size int) []byte {
	nextApart += 64 << 20
	at := must(unix.MmapPtr(-1, 0, unsafe.Add(nil, nextApart), uintptr(size), readWrite, anonymous|unix.MAP_FIXED_NOREPLACE))
	return unsafe.Slice((*byte)(at), size)
}

// move leaves from mapped, with no pages.
func move(from, to []byte) error {
	const flags = unix.MREMAP_MAYMOVE | unix.MREMAP_FIXED | unix.MREMAP_DONTUNMAP
	_, err := unix.MremapPtr(start(from), uintptr(len(from)), start(to), uintptr(len(to)), flags)
	return err
}

// unmapMeanwhile returns while the thread that unmapped still waits for its event to be read.
func unmapMeanwhile(pages []byte) error {
	regcache.DelayReader(200 * time.Millisecond)
	time.AfterFunc(100*time.Millisecond, func() { regcache.DelayReader(2 * time.Millisecond) })
	go func() { check(unmap(pages)) }()
	for {
		if err := mapAt(pages, unix.MAP_FIXED_NOREPLACE); !errors.Is(err, unix.EEXIST) {
			return err
		}
		time.Sleep(time.Millisecond)
	}
}

// mallocFrom returns a malloc that gives a buffer its own mapping from a size up.
func mallocFrom(threshold int) func(int) []byte {
	return func(size int) []byte {
		C.mallopt(C.M_MMAP_THRESHOLD, C.int(threshold))
		return unsafe.Slice((*byte)(C.malloc(C.size_t(size))), size)
	}
}

func growBreak(size int) []byte {
	area := unsafe.Slice((*byte)(C.sbrk(C.intptr_t(size+page))), size+page)
	return area[-memory.Address(area)%uint64(page):][:size]
}
