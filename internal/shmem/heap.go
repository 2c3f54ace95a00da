// Package shmem allocates memory that other processes of the same user can map.
//
// All of a process's allocations are ranges of one memfd, so nothing is left
// behind after SIGKILL and the size of /dev/shm does not matter. Peers open it
// through /proc, which the kernel allows to the same user alone.
package shmem

import (
	"errors"
	"fmt"
	"os"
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

type allocation struct {
	offset int64
	size   int
}

var heap struct {
	sync.Mutex
	descriptor int // open while anything is live
	// end only grows. A range is never used twice, so a peer that writes late
	// into a freed ring cannot hit newer data.
	end  int64
	live map[*byte]allocation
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
		heap.descriptor, heap.end, heap.live = descriptor, 0, map[*byte]allocation{}
	}
	defer closeIfEmpty()
	place := Place{heap.descriptor, roundUp(heap.end, int64(alignment(size)))}
	mem, err := mapRange(place, size)
	if err != nil {
		return nil, Place{}, err
	}
	heap.end = place.Offset + int64(wholePages(size))
	heap.live[&mem[0]] = allocation{place.Offset, size}
	return mem, place, nil
}

// populate backs mem with pages now, so that a shortage is an error here and
// not a SIGBUS later.
func populate(mem []byte, place Place) error {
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

func fallocate(descriptor int, mode uint32, offset int64, size int) error {
	err := unix.Fallocate(descriptor, mode, offset, int64(size))
	for errors.Is(err, unix.EINTR) {
		err = unix.Fallocate(descriptor, mode, offset, int64(size))
	}
	if errors.Is(err, unix.EFBIG) {
		return fmt.Errorf(`%w: the file-size limit also caps shared memory; raise it with "ulimit -f unlimited"`, err)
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
	defer closeIfEmpty()
	return errors.Join(
		Unmap(unsafe.Slice(start, a.size)),
		fallocate(heap.descriptor, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, a.offset, wholePages(a.size)))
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
