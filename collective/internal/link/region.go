package link

import (
	"slices"

	"github.com/weft-hpc/weft/internal/memory"
	"github.com/weft-hpc/weft/verbs"
)

// The rights that a block needs. No peer may ever write to a caller's memory, and
// one that is only sent may be read-only.
const (
	readable = verbs.RemoteRead
	writable = verbs.RemoteRead | verbs.LocalWrite
)

// A region is memory that is registered on all rails of a transport.
type region struct {
	via    *Transport
	mem    []byte
	access verbs.Access
	rails  [MaxRails]verbs.Region
	shared bool // from Weft's allocator
	single bool // leased for one block
}

func (t *Transport) register(mem []byte, access verbs.Access) (*region, error) {
	r := t.spareRegions.get()
	r.via, r.mem, r.access = t, mem, access
	for i, rail := range t.rails {
		var err error
		if r.rails[i], err = rail.Register(mem, access); err != nil {
			r.deregister(i)
			return nil, err
		}
	}
	if t.Pins {
		t.engine.Counters.Registrations++
	}
	return r, nil
}

func (r *region) deregister(rails int) {
	t := r.via
	for i, rail := range t.rails[:rails] {
		t.engine.fail(rail.Deregister(r.rails[i]))
	}
	t.spareRegions.put(r)
}

func (r *region) covers(block []byte, access verbs.Access) bool {
	offset := memory.Address(block) - memory.Address(r.mem)
	return len(block) <= len(r.mem) && offset <= uint64(len(r.mem)-len(block)) && r.access&access == access
}

// registered returns a region that already covers a block of op, or nil.
func (t *Transport) registered(op *Operation, block []byte, access verbs.Access) *region {
	for _, regions := range [][]*region{t.regions, op.leases} {
		for _, r := range regions {
			if r.via == t && r.covers(block, access) {
				return r
			}
		}
	}
	return nil
}

// lease registers a block for one call: where registering is dear, along with the
// rest of its buffer. It returns nil if that is refused, and the block is copied.
func (t *Transport) lease(op *Operation, block []byte, access verbs.Access) *region {
	if t.Pins && !op.leaseRefused {
		if buffer := op.Handler.Enclosing(block, access == writable); len(buffer) > len(block) {
			r, err := t.register(buffer, access)
			if op.leaseRefused = err != nil; err == nil {
				op.leases = append(op.leases, r)
				return r
			}
		}
	}
	r, err := t.register(block, access)
	if err != nil {
		return nil
	}
	r.single = true
	return r
}

// release ends a block's use of r, which may be nil.
func (t *Transport) release(r *region) {
	if r != nil && r.single {
		r.deregister(len(t.rails))
	}
}

func (op *Operation) releaseLeases() {
	for _, r := range op.leases {
		r.deregister(len(r.via.rails))
	}
	op.leases = op.leases[:0]
}

// A Registration keeps memory registered until it is closed.
type Registration []*region

// Share registers memory from Weft's allocator with every transport that takes it.
func (e *Engine) Share(mem []byte) (kept Registration) {
	for _, t := range e.transports {
		if r, err := t.register(mem, writable); err == nil {
			r.shared, t.regions, kept = true, append(t.regions, r), append(kept, r)
		}
	}
	return kept
}

// Register registers a caller's memory with the transport that pins, if there is one.
func (e *Engine) Register(mem []byte) (Registration, error) {
	i := slices.IndexFunc(e.transports, func(t *Transport) bool { return t.Pins })
	if i < 0 || len(mem) == 0 {
		return nil, nil
	}
	t := e.transports[i]
	r, err := t.register(mem, writable)
	if err != nil {
		r, err = t.register(mem, readable) // it may be read-only
	}
	if err != nil {
		return nil, err
	}
	t.regions = append(t.regions, r)
	return Registration{r}, nil
}

// Close ends the registration. No running operation may use the memory.
func (kept Registration) Close() {
	for _, r := range kept {
		if i := slices.Index(r.via.regions, r); i >= 0 { // else the transport is closed
			remove(&r.via.regions, i)
			r.deregister(len(r.via.rails))
		}
	}
}
