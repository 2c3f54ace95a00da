package shmem

import (
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Borrow opens another process's descriptor for reading and writing.
func Borrow(pid, descriptor int) (int, error) {
	path := fmt.Sprintf("/proc/%d/fd/%d", pid, descriptor)
	borrowed, err := unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return -1, &os.PathError{Op: "open", Path: path, Err: err}
	}
	return borrowed, nil
}

// Map maps a peer's allocation, given the borrowed descriptor of its memfd. The
// range is not used again while it is mapped. It may have been before that, so
// check after Map that the peer still offers the allocation.
func Map(place Place, size int) ([]byte, error) {
	var stat unix.Stat_t
	if err := unix.Fstat(place.Descriptor, &stat); err != nil {
		return nil, os.NewSyscallError("fstat", err)
	}
	if size <= 0 || place.Offset < 0 || place.Offset > stat.Size-int64(size) {
		return nil, fmt.Errorf("%d bytes at %d are not in the peer's shared memory", size, place.Offset)
	}
	// The lock belongs to an open file, which a mapping keeps open. With a file of its
	// own, the lock ends with the mapping, even at SIGKILL. With no descriptor to spare
	// for that, it lasts until the borrowed one is closed too.
	if own, err := Borrow(os.Getpid(), place.Descriptor); err == nil {
		defer unix.Close(own)
		place.Descriptor = own
	}
	lock := unix.Flock_t{Type: unix.F_RDLCK, Start: place.Offset, Len: int64(wholePages(size))}
	if err := unix.FcntlFlock(uintptr(place.Descriptor), unix.F_OFD_SETLK, &lock); err != nil {
		return nil, os.NewSyscallError("fcntl", err)
	}
	return mapRange(place, size)
}

// lockedUntil reports whether Map has locked any of e, and where that lock ends.
func lockedUntil(descriptor int, e extent) (end int64, locked bool, err error) {
	lock := unix.Flock_t{Type: unix.F_WRLCK, Start: e.offset, Len: int64(wholePages(e.size))}
	if err := unix.FcntlFlock(uintptr(descriptor), unix.F_OFD_GETLK, &lock); err != nil {
		return 0, false, os.NewSyscallError("fcntl", err)
	}
	return lock.Start + lock.Len, lock.Type != unix.F_UNLCK, nil
}

// Unmap undoes Map.
func Unmap(mem []byte) error {
	return os.NewSyscallError("munmap", unix.MunmapPtr(unsafe.Pointer(&mem[0]), uintptr(wholePages(len(mem)))))
}

// mapRange aligns the address as the offset is aligned, which huge pages need.
func mapRange(place Place, size int) ([]byte, error) {
	length, slack := wholePages(size), alignment(size)
	area, err := unix.MmapPtr(-1, 0, nil, uintptr(length+slack), unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return nil, os.NewSyscallError("mmap", err)
	}
	skip := int(roundUp(uintptr(area), uintptr(slack)) - uintptr(area))
	start := unsafe.Add(area, skip)
	_, err = unix.MmapPtr(place.Descriptor, place.Offset, start, uintptr(length),
		unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_FIXED)
	if err != nil {
		_ = unix.MunmapPtr(area, uintptr(length+slack))
		return nil, os.NewSyscallError("mmap", err)
	}
	// Slack that cannot be returned costs only address space.
	if skip > 0 {
		_ = unix.MunmapPtr(area, uintptr(skip))
	}
	_ = unix.MunmapPtr(unsafe.Add(start, length), uintptr(slack-skip))
	return unsafe.Slice((*byte)(start), size), nil
}

func alignment(size int) int {
	if size >= hugePage {
		return hugePage
	}
	return os.Getpagesize()
}

func wholePages(size int) int { return roundUp(size, os.Getpagesize()) }

func roundUp[T int | int64 | uintptr](n, unit T) T { return (n + unit - 1) / unit * unit }
