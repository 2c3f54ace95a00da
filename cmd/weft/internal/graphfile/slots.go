package graphfile

import (
	"errors"
	"math"
	"math/bits"
	"math/rand/v2"

	"github.com/weft-hpc/weft/cmd/weft/internal/budget"
	"github.com/weft-hpc/weft/internal/pages"
)

// A slotMap numbers distinct ends from 0, in the order in which it meets them. It
// is a hash table with open addressing: unlike a map's, its lookups in a loop
// overlap their cache misses, and it asks the budget before it grows.
type slotMap struct {
	ends   []uint64 // by slot
	table  []slotEntry
	seed   uint64 // so that no file makes its ids collide
	budget *budget.Budget
}

type slotEntry struct {
	end  uint64
	slot int // from 1; 0 if the entry is free
}

func newSlotMap(b *budget.Budget) *slotMap {
	return &slotMap{table: make([]slotEntry, 1), seed: rand.Uint64(), budget: b}
}

// grow keeps the table at most half full.
func (s *slotMap) grow() error {
	const entryBytes = 16 + 8/2
	size := max(2*len(s.table), 64)
	if size/2 > math.MaxUint32 {
		return errors.New("one rank has 2^31 vertices or more; use more ranks")
	}
	if err := s.budget.Check(budget.Bytes(size*entryBytes), budget.Need{}); err != nil {
		return err
	}
	s.table, s.ends = pages.Make[slotEntry](size), append(make([]uint64, 0, size/2), s.ends...)
	clear(s.table)
	for slot, end := range s.ends {
		*s.find(end) = slotEntry{end, slot + 1}
	}
	return nil
}

// find returns the entry of an end, or the free one where it belongs.
func (s *slotMap) find(end uint64) *slotEntry {
	high, low := bits.Mul64(end^s.seed, 0x9e3779b97f4a7c15)
	for i := high ^ low; ; i++ {
		if e := &s.table[i&uint64(len(s.table)-1)]; e.end == end || e.slot == 0 {
			return e
		}
	}
}

// slot is for an end that has been assigned one.
func (s *slotMap) slot(end uint64) int { return s.find(end).slot - 1 }

// assign replaces each end with its slot.
func (s *slotMap) assign(ends []uint64) error {
	for i, end := range ends {
		e := s.find(end)
		if e.slot == 0 {
			if len(s.ends) == cap(s.ends) {
				if err := s.grow(); err != nil {
					return err
				}
				e = s.find(end)
			}
			s.ends = append(s.ends, end)
			*e = slotEntry{end, len(s.ends)}
		}
		ends[i] = uint64(e.slot - 1)
	}
	return nil
}
