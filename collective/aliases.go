package collective

import (
	"cmp"
	"slices"
	"sort"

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
	a, transfers := &op.aliases, op.transfers
	a.ranks = a.ranks[:0]
	for rank := range transfers {
		if len(transfers[rank].recv) > 0 {
			a.ranks = append(a.ranks, rank)
		}
	}
	slices.SortFunc(a.ranks, func(x, y int) int {
		return cmp.Compare(memory.Address(transfers[x].recv), memory.Address(transfers[y].recv))
	})
	for i := 1; i < len(a.ranks); i++ {
		if memory.Overlap(transfers[a.ranks[i-1]].recv, transfers[a.ranks[i]].recv) {
			return errorf(ErrArgument, "%v: the blocks to receive from ranks %d and %d overlap", op.call, a.ranks[i-1], a.ranks[i])
		}
	}
	if own := op.own; len(own.send) > 0 && &own.send[0] == &own.recv[0] {
		own.send, own.recv = nil, nil // it is where it belongs
		a.ranks = slices.DeleteFunc(a.ranks, func(rank int) bool { return rank == op.comm.rank })
	}

	receivers, total := len(a.ranks), 0
	for rank := range transfers {
		if send := transfers[rank].send; overwritten(send, transfers, a.ranks[:receivers]) {
			a.ranks, a.originals, total = append(a.ranks, rank), append(a.originals, send), total+len(send)
		}
	}
	copies := grow(&a.copies, total)
	for _, rank := range a.ranks[receivers:] {
		size := len(transfers[rank].send)
		transfers[rank].send, copies = copies[:size], copies[size:]
	}
	return nil
}

// overwritten reports whether block overlaps one that is received from ranks,
// which are sorted by its address.
func overwritten(block []byte, transfers []transfer, ranks []int) bool {
	i := sort.Search(len(ranks), func(i int) bool {
		recv := transfers[ranks[i]].recv
		return memory.Address(recv)+uint64(len(recv)) > memory.Address(block)
	})
	return i < len(ranks) && memory.Overlap(block, transfers[ranks[i]].recv)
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

// A span is the least range of addresses that holds some blocks.
type span struct{ start, end uint64 }

// extend adds a block, and reports whether it lies after all the others.
func (s *span) extend(block []byte) bool {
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
