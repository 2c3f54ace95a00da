package shmem

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// A File is shared memory in a memfd of its own. Unlike an allocation, it keeps
// its contents until every process that has mapped it lets go.
type File struct {
	Descriptor int
	Mem        []byte
}

// NewFile returns a file of size zeroed bytes.
func NewFile(size int) (*File, error) {
	descriptor, err := newMemfd()
	if err != nil {
		return nil, errAlloc(size, err)
	}
	f, place := &File{Descriptor: descriptor}, Place{Descriptor: descriptor}
	if f.Mem, err = mapRange(place, size); err == nil {
		err = populate(f.Mem, place)
	}
	if err != nil {
		return nil, errors.Join(errAlloc(size, err), f.Close())
	}
	return f, nil
}

// MapFile maps another process's File. Undo it with Unmap.
func MapFile(pid, descriptor, size int) ([]byte, error) {
	borrowed, err := Borrow(pid, descriptor)
	if err != nil {
		return nil, err
	}
	defer unix.Close(borrowed)
	return Map(Place{Descriptor: borrowed}, size)
}

// Close lets go of the file in this process.
func (f *File) Close() (err error) {
	if f.Mem != nil {
		err = Unmap(f.Mem)
	}
	return errors.Join(err, unix.Close(f.Descriptor))
}

// newMemfd returns an empty file that only this user can open.
func newMemfd() (int, error) {
	descriptor, err := unix.MemfdCreate("weft", unix.MFD_CLOEXEC)
	if err != nil {
		return -1, os.NewSyscallError("memfd_create", err)
	}
	if err := unix.Fchmod(descriptor, 0o600); err != nil {
		unix.Close(descriptor)
		return -1, os.NewSyscallError("fchmod", err)
	}
	return descriptor, nil
}

func errAlloc(size int, cause error) error {
	return fmt.Errorf("cannot allocate %d bytes of shared memory: %w", size, cause)
}
