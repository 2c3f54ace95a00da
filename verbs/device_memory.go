//go:build cgo && !noverbs

package verbs

/*
#cgo noescape ibx_register
#cgo nocallback ibx_register
#include "ibv.h"
*/
import "C"

import (
	"errors"
	"fmt"
	"runtime"
	"sync"

	"github.com/weft-hpc/weft/internal/host"
	"github.com/weft-hpc/weft/internal/memory"
)

var errForked = errors.New("the process forked, which on this kernel takes the adapter's queues from it, " +
	"and it was too late for Weft to prevent that; set RDMAV_FORK_SAFE=1")

// DeviceFork prepares libibverbs for a fork, as [OpenDevice] does, and tells how that went.
func DeviceFork() ForkSafety { return prepareForFork() }

var prepareForFork = sync.OnceValue(func() ForkSafety {
	if Available() != nil {
		return ForkCopies // nothing will be pinned
	}
	// An old libibverbs cannot ask the kernel, and a backport does not show in its release.
	if C.ibx_fork_copies() != 0 || host.KernelAtLeast(5, 12) {
		if C.ibx_fork_omits() != 0 { // the host's MPI asked for it, needlessly
			C.ibx_undo_fork_omits()
		}
		return ForkCopies
	}
	if C.ibx_request_fork_omits(); C.ibx_fork_omits() != 0 {
		return ForkOmits
	}
	C.ibx_fail_after_fork()
	return ForkBreaks
})

func (e *deviceEndpoint) Fork() ForkSafety { return DeviceFork() }

// A regionTable holds an endpoint's regions, by local key.
type regionTable struct {
	mu      sync.Mutex // see Pinning.RegisterAt
	regions map[uint32]deviceRegion
	pinners []*runtime.Pinner // spare
}

type deviceRegion struct {
	handle C.uintptr_t
	pinner *runtime.Pinner
}

func (e *deviceEndpoint) Register(mem []byte, access Access) (Region, error) {
	if len(mem) == 0 {
		return Region{}, errEmpty
	}
	return e.register(memory.Address(mem), len(mem), access, &mem[0])
}

func (e *deviceEndpoint) RegisterAt(address uint64, size int, access Access) (Region, error) {
	if size <= 0 {
		return Region{}, errEmpty
	}
	return e.register(address, size, access, nil)
}

// register keeps Go's collector from the object, if there is one.
func (e *deviceEndpoint) register(address uint64, size int, access Access, object *byte) (Region, error) {
	if e.handle == nil {
		return Region{}, errClosed
	}
	var r C.ibx_region
	if code := C.ibx_register(e.handle, C.uint64_t(address), C.size_t(size), C.int(access), &r); code != 0 {
		return Region{}, fmt.Errorf("cannot register %v on %s: %w", memory.Size(size), e.device.Device, explainLockLimit(errno(code)))
	}
	e.regions.add(uint32(r.local_key), r.handle, object)
	return Region{Base: address, LocalKey: uint32(r.local_key), RemoteKey: uint32(r.remote_key)}, nil
}

func (e *deviceEndpoint) Deregister(region Region) error {
	e.regions.mu.Lock()
	defer e.regions.mu.Unlock()
	return e.regions.remove(region.LocalKey)
}

func (t *regionTable) add(key uint32, handle C.uintptr_t, object *byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.regions == nil {
		t.regions = map[uint32]deviceRegion{}
	}
	if len(t.pinners) == 0 {
		t.pinners = append(t.pinners, new(runtime.Pinner))
	}
	r := deviceRegion{handle, t.pinners[len(t.pinners)-1]}
	if object != nil {
		r.pinner.Pin(object)
	}
	t.regions[key], t.pinners = r, t.pinners[:len(t.pinners)-1]
}

func (t *regionTable) remove(key uint32) error {
	r, ok := t.regions[key]
	if !ok {
		return errNoRegion
	}
	err := errno(C.ibx_deregister(r.handle))
	delete(t.regions, key)
	r.pinner.Unpin()
	t.pinners = append(t.pinners, r.pinner)
	return err
}

func (t *regionTable) clear() (err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for key := range t.regions {
		err = errors.Join(err, t.remove(key))
	}
	return err
}
