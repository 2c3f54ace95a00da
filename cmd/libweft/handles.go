package main

import (
	"sync"
	"sync/atomic"
)

// A handle is a slot number below a serial number. Serial numbers are never
// repeated, in any table, so a stale handle or one of the wrong kind matches nothing.
type handle uint64

const slotBits = 24

var lastSerial atomic.Uint64

func (h handle) slot() int { return int(h & (1<<slotBits - 1)) }

type entry[T any] struct {
	handle handle
	value  *T
}

// A table holds the objects of one kind that C has handles to. Finding one takes
// no lock.
type table[T any] struct {
	slots atomic.Pointer[[]atomic.Pointer[entry[T]]]

	mu   sync.Mutex
	free []int
}

// find returns nil unless h is live.
func (t *table[T]) find(h handle) *T {
	if slots := t.slots.Load(); slots != nil && h.slot() < len(*slots) {
		if e := (*slots)[h.slot()].Load(); e != nil && e.handle == h {
			return e.value
		}
	}
	return nil
}

func (t *table[T]) add(value *T) handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.free) == 0 {
		t.grow()
	}
	slot := t.free[len(t.free)-1]
	t.free = t.free[:len(t.free)-1]
	h := handle(lastSerial.Add(1))<<slotBits | handle(slot)
	(*t.slots.Load())[slot].Store(&entry[T]{h, value})
	return h
}

func (t *table[T]) grow() {
	var old []atomic.Pointer[entry[T]]
	if slots := t.slots.Load(); slots != nil {
		old = *slots
	}
	if len(old) == 1<<slotBits {
		panic("too many live handles")
	}
	slots := make([]atomic.Pointer[entry[T]], max(16, 2*len(old)))
	for i := range slots {
		if i < len(old) {
			slots[i].Store(old[i].Load())
		} else {
			t.free = append(t.free, i)
		}
	}
	t.slots.Store(&slots)
}

// remove reports whether h was live.
func (t *table[T]) remove(h handle) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.find(h) == nil {
		return false
	}
	(*t.slots.Load())[h.slot()].Store(nil)
	t.free = append(t.free, h.slot())
	return true
}

// where lists the live handles whose objects match.
func (t *table[T]) where(match func(*T) bool) []handle {
	slots := t.slots.Load()
	if slots == nil {
		return nil
	}
	var found []handle
	for i := range *slots {
		if e := (*slots)[i].Load(); e != nil && match(e.value) {
			found = append(found, e.handle)
		}
	}
	return found
}
