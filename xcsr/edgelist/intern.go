package edgelist

import (
	"bytes"
	"hash/maphash"
	"slices"

	"github.com/weft-hpc/weft/xcsr/coo"
)

// A nameSet gives each distinct name one end: its offset in text, marked as named.
//
// With many vertices, every lookup misses the cache twice, and a map waits out
// each miss in turn. Here lookups are queued, and the misses of a batch overlap.
type nameSet struct {
	seed    maphash.Seed
	text    []byte   // the names, each between zero bytes
	slots   []uint64 // open addressing: a hash's high bits above an offset, or 0
	used    int
	pending []lookup
	touched byte // keeps the loads that only warm the cache
}

// A lookup is a name that waits to become the source or the target of an edge.
type lookup struct {
	name     []byte
	hash     uint64
	edge     int
	isTarget bool
}

const (
	lookupBatch = 128
	offsetMask  = 1<<40 - 1
)

func newNameSet() *nameSet {
	return &nameSet{seed: maphash.MakeSeed(), text: []byte{0}, slots: make([]uint64, 4*lookupBatch)}
}

func (s *nameSet) name(end uint64) []byte {
	name := s.text[end&offsetMask:]
	return name[:bytes.IndexByte(name, 0)]
}

// request queues a name for the last edge of dst. It must not change until resolve.
func (s *nameSet) request(dst *coo.Entries, name []byte, isTarget bool) {
	s.pending = append(s.pending, lookup{name, maphash.Bytes(s.seed, name), dst.Len() - 1, isTarget})
	if len(s.pending) == lookupBatch {
		s.resolve(dst)
	}
}

// resolve stores the ends of all queued names.
func (s *nameSet) resolve(dst *coo.Entries) {
	if 2*(s.used+len(s.pending)) > len(s.slots) {
		s.grow()
	}
	var slots [lookupBatch]uint64
	for i := range s.pending {
		slots[i] = s.slots[s.pending[i].hash&uint64(len(s.slots)-1)]
	}
	for i, l := range s.pending {
		for next := l.hash + 1; slots[i] != 0 && (slots[i]^l.hash)&^offsetMask != 0; next++ {
			slots[i] = s.slots[next&uint64(len(s.slots)-1)]
		}
	}
	var touched byte
	for i, l := range s.pending {
		offset := int(slots[i] & offsetMask)
		touched |= s.text[offset] | s.text[min(offset+len(l.name), len(s.text)-1)]
	}
	s.touched = touched
	for _, l := range s.pending {
		if end := named | s.intern(l.name, l.hash); l.isTarget {
			dst.Cols[l.edge] = end
		} else {
			dst.Rows[l.edge] = end
		}
	}
	s.pending = s.pending[:0]
}

func (s *nameSet) intern(name []byte, hash uint64) (offset uint64) {
	for i := hash; ; i++ {
		slot := &s.slots[i&uint64(len(s.slots)-1)]
		if *slot == 0 {
			*slot = hash&^offsetMask | uint64(len(s.text))
			s.text = append(append(s.text, name...), 0)
			s.used++
		}
		if stored := s.text[*slot&offsetMask:]; (*slot^hash)&^offsetMask == 0 && bytes.HasPrefix(stored, name) && stored[len(name)] == 0 {
			return *slot & offsetMask
		}
	}
}

func (s *nameSet) memory(more int) (text, growth int) {
	if s.used == 0 {
		return 0, 0
	}
	for slots := len(s.slots); 2*(s.used+more) > slots; slots *= 4 {
		growth += 4*8*slots + 2*slots*len(s.text)/s.used
	}
	if growth == 0 && len(s.text)+more*len(s.text)/s.used > cap(s.text) {
		growth = 2 * cap(s.text)
	}
	return len(s.text), growth
}

func (s *nameSet) grow() {
	s.slots = make([]uint64, 4*len(s.slots))
	s.text = slices.Grow(s.text, 3*len(s.text)) // in one step, not in the many of append
	mask := uint64(len(s.slots) - 1)
	for offset := uint64(1); offset < uint64(len(s.text)); {
		name := s.name(offset)
		hash := maphash.Bytes(s.seed, name)
		i := hash
		for s.slots[i&mask] != 0 {
			i++
		}
		s.slots[i&mask] = hash&^offsetMask | offset
		offset += uint64(len(name)) + 1
	}
}
