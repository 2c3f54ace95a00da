// Package shmem allocates memory that other processes of the same user can map.
//
// All of a process's allocations are ranges of one memfd, so nothing is left
// behind after SIGKILL and the size of /dev/shm does not matter. Peers open it
// through /proc, which the kernel allows to the same user alone.
//
// The file-size limit caps a memfd's offsets, so freed ranges are used again, but
// never while a peer maps them: a late read or write through an old mapping cannot
// reach newer data.
package shmem

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

const hugePage = 2 << 20

// A Place says where an allocation lies in its process's memfd.
type Place struct {
	Descriptor int
	Offset     int64
}

// An extent is size bytes of a memfd, and the rest of their last page.
type extent struct {
	offset int64
	size   int
}

func (e extent) end() int64 { return e.offset + int64(wholePages(e.size)) }

func byOffset(a, b extent) int { return cmp.Compare(a.offset, b.offset) }

var heap struct {
	sync.Mutex
	descriptor int // open while anything is live
	live       map[*byte]extent
	ordered    []extent // those of live, by offset
}

// Alloc returns size zeroed bytes on whole pages, huge ones where it can.
func Alloc(size int) ([]byte, error) {
	var system unix.Sysinfo_t
	if err := unix.Sysinfo(&system); err != nil {
		return nil, os.NewSyscallError("sysinfo", err)
	}
	if total := system.Totalram * uint64(system.Unit); size <= 0 || uint64(size) > total {
		return nil, fmt.Errorf("cannot allocate %d bytes: this host has %d", size, total)
	}
	mem, place, err := reserve(size)
	if err != nil {
		return nil, errAlloc(size, err)
	}
	if err := populate(mem, place); err != nil {
		return nil, errors.Join(errAlloc(size, err), Free(mem))
	}
	return mem, nil
}

func reserve(size int) ([]byte, Place, error) {
	heap.Lock()
	defer heap.Unlock()
	if heap.live == nil {
		descriptor, err := newMemfd()
		if err != nil {
			return nil, Place{}, err
		}
		heap.descriptor, heap.live = descriptor, map[*byte]extent{}
	}
	defer closeIfEmpty()
	room, err := firstFit(size)
	if err != nil {
		return nil, Place{}, err
	}
	// A peer that touched the range after it was freed has left pages there.
	if err := discard(room); err != nil {
		return nil, Place{}, err
	}
	place := Place{heap.descriptor, room.offset}
	mem, err := mapRange(place, size)
	if err != nil {
		return nil, Place{}, err
	}
	index, _ := slices.BinarySearchFunc(heap.ordered, room, byOffset)
	heap.live[&mem[0]], heap.ordered = room, slices.Insert(heap.ordered, index, room)
	return mem, place, nil
}

// firstFit returns the lowest range that is neither live nor mapped by a peer.
func firstFit(size int) (extent, error) {
	room, unit := extent{size: size}, int64(alignment(size))
	for above := heap.ordered; ; {
		for len(above) > 0 && above[0].offset < room.end() {
			room.offset, above = max(room.offset, roundUp(above[0].end(), unit)), above[1:]
		}
		end, locked, err := lockedUntil(heap.descriptor, room)
		if !locked {
			return room, err
		}
		room.offset = roundUp(end, unit)
	}
}

func discard(e extent) error {
	return fallocate(heap.descriptor, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, e.offset, wholePages(e.size))
}

// populate backs mem with pages now, so that a shortage is an error here and
// not a SIGBUS later.
func populate(mem []byte, place Place) error {
	if err := checkFileSize(place.Offset + int64(len(mem))); err != nil {
		return err
	}
	// MADV_COLLAPSE gives huge pages even where shmem_enabled is "never", the
	// usual case, but only to a range that already holds a page.
	if huge := len(mem) / hugePage * hugePage; huge > 0 {
		for at := 0; at < huge; at += hugePage {
			if err := fallocate(place.Descriptor, 0, place.Offset+int64(at+hugePage-1), 1); err != nil {
				return err
			}
		}
		_ = unix.Madvise(mem[:huge], unix.MADV_COLLAPSE) // small pages serve too
	}
	// In steps, because a signal undoes the whole of an unfinished call.
	for at := 0; at < len(mem); at += hugePage {
		if err := fallocate(place.Descriptor, 0, place.Offset+int64(at), min(hugePage, len(mem)-at)); err != nil {
			return err
		}
	}
	_ = unix.Madvise(mem, unix.MADV_POPULATE_WRITE) // else the pages fault in
	return nil
}

// checkFileSize comes before a file grows, since the kernel's answer is SIGXFSZ.
func checkFileSize(size int64) error {
	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_FSIZE, &limit); err != nil {
		return os.NewSyscallError("getrlimit", err)
	}
	if uint64(size) > limit.Cur {
		return fmt.Errorf(`%w: the file-size limit of %d bytes also caps shared memory, which needs %d; raise it with "ulimit -f unlimited"`,
			unix.EFBIG, limit.Cur, size)
	}
	return nil
}

func fallocate(descriptor int, mode uint32, offset int64, size int) error {
	err := unix.Fallocate(descriptor, mode, offset, int64(size))
	for errors.Is(err, unix.EINTR) {
		err = unix.Fallocate(descriptor, mode, offset, int64(size))
	}
	return os.NewSyscallError("fallocate", err)
}

// Free releases the allocation that starts where mem does, in every process
// that has it mapped.
func Free(mem []byte) error {
	heap.Lock()
	defer heap.Unlock()
	start := unsafe.SliceData(mem)
	a, ok := heap.live[start]
	if !ok {
		return errors.New("cannot free memory that is not an allocation")
	}
	delete(heap.live, start)
	index, _ := slices.BinarySearchFunc(heap.ordered, a, byOffset)
	heap.ordered = slices.Delete(heap.ordered, index, index+1)
	defer closeIfEmpty()
	return errors.Join(Unmap(unsafe.Slice(start, a.size)), discard(a))
}

func closeIfEmpty() {
	if len(heap.live) == 0 {
		unix.Close(heap.descriptor)
		heap.live = nil
	}
}

// Locate reports where mem lies, if it is a whole allocation.
func Locate(mem []byte) (Place, bool) {
	heap.Lock()
	defer heap.Unlock()
	a, ok := heap.live[unsafe.SliceData(mem)]
	return Place{heap.descriptor, a.offset}, ok && a.size == len(mem)
}
