package collective

import (
	"cmp"
	"slices"
	"sort"

	"github.com/weft-hpc/weft/collective/internal/schedule"
	"github.com/weft-hpc/weft/internal/fault"
	"github.com/weft-hpc/weft/internal/memory"
)

// aliases deals with blocks that share memory. A block to send that a received
// one would overwrite is sent from a copy, which is how calls work in place.
type aliases struct {
	originals [][]byte // of the blocks in copies, in order
	copies    []byte
	ranks     []int // scratch
}

// resolveAliases completes a plan whose blocks may overlap.
func (op *operation) resolveAliases() error {
	a, self := &op.aliases, op.comm.rank
	a.ranks = a.ranks[:0]
	for rank := range op.comm.members {
		if len(*op.recvBlock(rank)) > 0 {
			a.ranks = append(a.ranks, rank)
		}
	}
	slices.SortFunc(a.ranks, func(x, y int) int {
		return cmp.Compare(memory.Address(*op.recvBlock(x)), memory.Address(*op.recvBlock(y)))
	})
	for i := 1; i < len(a.ranks); i++ {
		if memory.Overlap(*op.recvBlock(a.ranks[i-1]), *op.recvBlock(a.ranks[i])) {
			return fault.Errorf(ErrArgument, "%v: the blocks to receive from ranks %d and %d overlap", op, a.ranks[i-1], a.ranks[i])
		}
	}
	if own := *op.sendBlock(self); len(own) > 0 && &own[0] == &(*op.recvBlock(self))[0] { // it is where it belongs
		a.ranks = slices.DeleteFunc(a.ranks, func(rank int) bool { return rank == self })
	}

	receivers, total := len(a.ranks), 0
	for rank := range op.comm.members {
		if send := *op.sendBlock(rank); op.overwrites(send, a.ranks[:receivers]) {
			a.ranks, a.originals, total = append(a.ranks, rank), append(a.originals, send), total+len(send)
		}
	}
	copies := grow(&a.copies, total)
	op.buffers[schedule.Input] = copies
	for _, rank := range a.ranks[receivers:] {
		size := len(*op.sendBlock(rank))
		*op.sendBlock(rank), copies = copies[:size], copies[size:]
	}
	return nil
}

// overwrites reports whether block overlaps one that is received from ranks,
// which are sorted by its address.
func (op *operation) overwrites(block []byte, ranks []int) bool {
	i := sort.Search(len(ranks), func(i int) bool {
		recv := *op.recvBlock(ranks[i])
		return memory.Address(recv)+uint64(len(recv)) > memory.Address(block)
	})
	return i < len(ranks) && memory.Overlap(block, *op.recvBlock(ranks[i]))
}

// save takes the copies, before anything is received.
func (a *aliases) save() {
	at := 0
	for _, block := range a.originals {
		at += copy(a.copies[at:], block)
	}
}

func (a *aliases) forget() {
	if len(a.originals) > 0 {
		clear(a.originals)
		a.originals = a.originals[:0]
	}
}

// An extent is the least range of addresses that holds some blocks.
type extent struct{ start, end uint64 }

// extend adds a block, and reports whether it lies after all the others.
func (s *extent) extend(block []byte) bool {
	if len(block) == 0 {
		return true
	}
	start := memory.Address(block)
	after := start >= s.end
	if s.end == 0 || start < s.start {
		s.start = start
	}
	s.end = max(s.end, start+uint64(len(block)))
	return after
}
