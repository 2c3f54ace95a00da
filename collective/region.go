package collective

import (
	"slices"

	"github.com/weft-hpc/weft/internal/memory"
	"github.com/weft-hpc/weft/verbs"
)

// A region is memory that is registered on all rails of a transport.
//
// It lasts for one block of one call, or until its owner frees or deregisters
// it. There is no cache by address: the pages behind an address can change, and
// the adapter would go on using the old ones.
type region struct {
	mem    []byte
	access verbs.Access
	rails  [maxRails]verbs.Region
	shared bool // from Alloc
	leased bool // for one block
}

func (t *transport) register(mem []byte, access verbs.Access) (*region, error) {
	if len(t.spare) == 0 {
		t.spare = append(t.spare, new(region))
	}
	r := t.spare[len(t.spare)-1]
	*r = region{access: access}
	for i, rail := range t.rails {
		var err error
		if r.rails[i], err = rail.Register(mem, access); err != nil {
			t.deregisterRails(r, i)
			return nil, err
		}
	}
	if t.adapter {
		t.engine.stats.Registrations++
	}
	r.mem, t.spare = mem, t.spare[:len(t.spare)-1]
	return r, nil
}

func (t *transport) deregister(r *region) {
	t.deregisterRails(r, len(t.rails))
	r.mem, t.spare = nil, append(t.spare, r)
}

func (t *transport) deregisterRails(r *region, rails int) {
	for i, rail := range t.rails[:rails] {
		if err := rail.Deregister(r.rails[i]); err != nil {
			t.engine.fail(err)
		}
	}
}

// lease registers a block for one call. It returns nil if that is refused, and
// the block then takes the copied path.
func (t *transport) lease(block []byte, access verbs.Access) *region {
	r, err := t.register(block, access)
	if err != nil {
		return nil
	}
	r.leased = true
	return r
}

// release ends a transfer's use of r, which may be nil.
func (t *transport) release(r *region) {
	if r != nil && r.leased {
		t.deregister(r)
	}
}

// registered returns a lasting region that covers block, or nil.
func (t *transport) registered(block []byte, access verbs.Access) *region {
	for _, r := range t.regions {
		offset := memory.Address(block) - memory.Address(r.mem)
		if len(block) <= len(r.mem) && offset <= uint64(len(r.mem)-len(block)) && r.access&access == access {
			return r
		}
	}
	return nil
}

// keep registers mem until drop.
func (t *transport) keep(mem []byte, shared bool) (*region, error) {
	r, err := t.register(mem, verbs.RemoteRead|verbs.LocalWrite)
	if err != nil && !shared {
		r, err = t.register(mem, verbs.RemoteRead) // it may be read-only
	}
	if err != nil {
		return nil, err
	}
	r.shared, t.regions = shared, append(t.regions, r)
	return r, nil
}

func (t *transport) drop(r *region) {
	if i := slices.Index(t.regions, r); i >= 0 {
		t.regions = slices.Delete(t.regions, i, i+1)
		t.deregister(r)
	}
}
