package collective

import (
	"errors"
	"math"
	"reflect"
	"unsafe"

	"github.com/weft-hpc/weft/internal/memory"
	"github.com/weft-hpc/weft/internal/shmem"
)

// Alloc returns n zeroed values in memory that is registered with the adapters,
// shared on the host and, where possible, on huge pages. A large block that is
// sent from it is copied at most once, and no call registers it again. If it
// cannot be registered, it serves as ordinary memory.
//
// Alloc costs system calls and whole pages, so keep what it returns. The memory
// is not garbage collected: it lasts until [Free], even past [Comm.Close]. Other
// ranks need not call Alloc.
func Alloc[T any](c *Comm, n int) ([]T, error) {
	if c == nil {
		return nil, errNilComm
	}
	if err := errors.Join(checkPlain(reflect.TypeFor[T]()), c.Err()); err != nil {
		return nil, err
	}
	size := memory.SizeOf[T]()
	if n < 0 || size > 0 && n > math.MaxInt/size {
		return nil, errorf(ErrArgument, "cannot allocate %d values of %d bytes", n, size)
	}
	if n*size == 0 {
		return make([]T, n), nil
	}
	mem, err := shmem.Alloc(n * size)
	if err != nil {
		return nil, err
	}
	e := c.engine
	e.mu.Lock()
	defer e.mu.Unlock()
	r := &Registration{engine: e, mem: mem}
	for _, t := range e.transports {
		if kept, err := t.keep(mem, true); err == nil {
			r.regions = append(r.regions, kept)
		}
	}
	e.allocations[&mem[0]] = r
	return memory.Values[T](mem, n), nil
}

// Free releases what [Alloc] returned, or a slice that starts where that did, for
// c or a communicator that shares its connections. Touching it afterwards faults.
func Free[T any](c *Comm, buf []T) error {
	if c == nil {
		return errNilComm
	}
	mem := memory.Bytes(buf[:cap(buf)])
	if len(mem) == 0 {
		return nil
	}
	e := c.engine
	e.mu.Lock()
	defer e.mu.Unlock()
	r := e.allocations[unsafe.SliceData(mem)]
	if r == nil {
		return errorf(ErrArgument, "Free: the buffer is not one that Alloc gave this communicator, or was freed already")
	}
	if err := r.withdraw(); err != nil {
		return err
	}
	delete(e.allocations, unsafe.SliceData(mem))
	return shmem.Free(mem)
}

// A Registration keeps a caller's memory registered with the adapters.
type Registration struct {
	engine  *engine
	mem     []byte
	regions []*region
}

// Register registers buf with the adapters, so that large blocks in it move
// without a copy and no call registers them again. Memory that is not Go's must
// stay mapped until the registration is closed. Over shared memory registering
// gains nothing: use [Alloc].
func Register[T any](c *Comm, buf []T) (*Registration, error) {
	if c == nil {
		return nil, errNilComm
	}
	e := c.engine
	e.mu.Lock()
	defer e.mu.Unlock()
	if err := errors.Join(e.plain(reflect.TypeFor[T]()), c.usable()); err != nil {
		return nil, err
	}
	r := &Registration{engine: e, mem: memory.Bytes(buf)}
	for _, t := range e.transports {
		if t.adapter && len(r.mem) > 0 {
			kept, err := t.keep(r.mem, false)
			if err != nil {
				return nil, err
			}
			r.regions = append(r.regions, kept)
		}
	}
	return r, nil
}

// Close ends the registration. It fails with [ErrBusy] while a running request
// uses the memory.
func (r *Registration) Close() error {
	if r == nil || r.engine == nil {
		return nil
	}
	r.engine.mu.Lock()
	defer r.engine.mu.Unlock()
	return r.withdraw()
}

func (r *Registration) withdraw() error {
	for _, op := range r.engine.active {
		if op.uses(r.mem) {
			return errorf(ErrBusy, "the buffer is in use by an unfinished %v", op.call)
		}
	}
	for _, t := range r.engine.transports {
		for _, kept := range r.regions {
			t.drop(kept)
		}
	}
	r.mem, r.regions = nil, nil
	return nil
}

func (op *operation) uses(mem []byte) bool {
	for rank := range op.transfers {
		if t := &op.transfers[rank]; memory.Overlap(mem, t.send) || memory.Overlap(mem, t.recv) {
			return true
		}
	}
	return memory.Overlap(mem, op.bruck.recv)
}
