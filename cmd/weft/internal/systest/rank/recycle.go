package main

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/collective"
)

// recycle gives its buffer back after every exchange, in each way that programs
// do. The next has new pages, mostly at the same address, so anything that was
// remembered by address would move stale data.
func recycle(ctx context.Context, comm *collective.Comm) error {
	words := 2 * *blockSize / wordSize * comm.Size()
	round := 0
	use := func(buffer []uint64) error {
		round++
		return alltoall(ctx, comm, round, buffer[:words/2], buffer[words/2:])
	}

	var address unsafe.Pointer
	remapped := func() (buffer []uint64, err error) {
		flags := unix.MAP_PRIVATE | unix.MAP_ANONYMOUS
		if address != nil {
			flags |= unix.MAP_FIXED // unmaps the old pages and maps new ones in one step
		}
		if address, err = unix.MmapPtr(-1, 0, address, uintptr(words*wordSize), unix.PROT_READ|unix.PROT_WRITE, flags); err != nil {
			return nil, err
		}
		return unsafe.Slice((*uint64)(address), words), nil
	}

	for _, way := range []struct {
		name string
		once func() error
	}{
		{"the Go heap", func() error {
			defer debug.FreeOSMemory()
			return use(make([]uint64, words))
		}},
		{"mmap", func() error {
			buffer, err := remapped()
			if err != nil {
				return err
			}
			return use(buffer)
		}},
		{"mmap and Register", func() error {
			buffer, err := remapped()
			if err != nil {
				return err
			}
			registration, err := collective.Register(comm, buffer)
			if err != nil {
				return err
			}
			return errors.Join(use(buffer), registration.Close())
		}},
		{"Alloc", func() error {
			buffer, err := collective.Alloc[uint64](comm, words)
			if err != nil {
				return err
			}
			return errors.Join(use(buffer), collective.Free(comm, buffer))
		}},
	} {
		for range *rounds {
			if err := way.once(); err != nil {
				return fmt.Errorf("with %s: %w", way.name, err)
			}
		}
	}
	return nil
}
