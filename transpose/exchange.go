package transpose

import (
	"context"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/internal/pages"
	"github.com/weft-hpc/weft/transpose/internal/kernel"
)

const (
	messageBytes          = 512 << 10 // a round for one peer fits the L2 cache; less means more waiting
	largeCellMessageBytes = 2 << 20   // such cells bypass the cache, and make short rounds uneven
	maxRoundBytes         = 24 << 20  // for all peers together

	maxBinBytes = 4 << 20
	minSlot     = 128      // bytes; always room for a record's header
	sharedFrom  = 64 << 10 // bytes; a smaller send buffer does not repay collective.Alloc
	cacheLine   = 64
)

// A peer is what this rank knows about one rank, which may be itself.
type peer struct {
	out, in kernel.Tally // everything that goes there, and that comes from there
	room    int          // of its slot
	inlet   kernel.Inlet
}

// recordBytes returns the size of the tallied cells as records.
func (e *engine) recordBytes(t kernel.Tally) int {
	return t.Cells*e.kernel.HeaderSize() + t.Values*e.in.valueSize
}

// planRounds agrees on enough rounds to keep every rank's buffers small.
func (e *engine) planRounds(ctx context.Context, fault error) error {
	var out, in int
	for rank, p := range e.peers {
		if rank != e.rank {
			out, in = out+e.recordBytes(p.out), in+e.recordBytes(p.in)
		}
	}
	traffic, staying := max(out, in), e.recordBytes(e.peers[e.rank].out)
	perPeer := messageBytes
	if e.totalBytes > e.totalCells*largeCell {
		perPeer = largeCellMessageBytes
	}
	perRound := max(messageBytes, min((e.ranks-1)*perPeer, (traffic+staying)/4, maxRoundBytes))
	if limit := e.options.bufferLimit; limit > 0 {
		perRound = min(perRound, max(limit/9*4, minSlot)) // two buffers, with slotSize's slack
	}
	rounds, err := e.vote(ctx, fault, collective.Max, uint64(ceilDiv(traffic, perRound)))
	if err == nil {
		e.rounds = max(int(rounds[0]), 1)
	}
	return err
}

// slotSize returns the room for one round of the tallied cells. Its sender and
// its receiver both work it out. The slack is for rounds that get more than
// their share by chance.
func (e *engine) slotSize(t kernel.Tally) int {
	all := e.recordBytes(t)
	share := ceilDiv(all, e.rounds)
	return min(all, share+share/8+minSlot)
}

// prepareBuffers lays out the slots of the outbox and inbox.
func (e *engine) prepareBuffers() error {
	k, b := &e.kernel, &e.blocks
	var out, in int
	for rank := range e.peers {
		b.sendDispls[rank], b.recvDispls[rank], b.recvCounts[rank] = out, in, 0
		if p := &e.peers[rank]; rank != e.rank {
			p.room, b.recvCounts[rank] = e.slotSize(p.out), e.slotSize(p.in)
			out += ceilDiv(p.room, cacheLine) * cacheLine
			in += ceilDiv(b.recvCounts[rank], cacheLine) * cacheLine
		}
	}
	if err := e.resizeOutbox(out); err != nil {
		return err
	}
	// The outbox's lines are still in the caches of the ranks that last read them,
	// and taking them back one by one is slow. It is faster to pack in the inbox,
	// which is idle then, and to overwrite the outbox without reading it.
	if e.outboxShared && k.Use != kernel.Portable {
		e.inbox = pages.Resize(e.inbox, max(in, out))
		k.Out, k.Relay = e.inbox, e.outbox
	} else {
		e.inbox = pages.Resize(e.inbox, in)
		k.Out, k.Relay = e.outbox, nil
	}

	k.Unsent = pages.Resize(k.Unsent, e.ranks)
	k.Staying = e.peers[e.rank].inlet.Cursors
	if k.Shift > 0 {
		k.Keys = pages.Resize(k.Keys, k.Dst.Len())
	}
	k.Streamed = len(k.Dst.Values) > max(cachedResult, k.Dst.Len()*largeCell)
	k.OpenBins(e.cursors, e.binBudget())
	return nil
}

// binBudget allows bins for a result that does not fit in the cache, while they do.
func (e *engine) binBudget() int {
	size := e.resultBytes()
	if size < cachedResult || e.options.bufferLimit > 0 && e.options.bufferLimit < 2*maxBinBytes {
		return 0
	}
	return min(size/16, maxBinBytes)
}

// resizeOutbox prefers memory that peers and adapters can read directly.
func (e *engine) resizeOutbox(size int) error {
	if size > cap(e.outbox) {
		if err := e.freeOutbox(); err != nil {
			return err
		}
		if size >= sharedFrom {
			// Where shared memory is short, ordinary memory works, only slower.
			shared, err := collective.Alloc[byte](e.comm, size)
			e.outbox, e.outboxShared = shared, err == nil
		}
	}
	e.outbox = pages.Resize(e.outbox, size)
	return nil
}

func (e *engine) freeOutbox() error {
	outbox, shared := e.outbox, e.outboxShared
	if e.outbox, e.outboxShared = nil, false; !shared {
		return nil
	}
	return collective.Free(e.comm, outbox)
}

// exchange moves every cell to its bucket in the result.
func (e *engine) exchange(ctx context.Context) error {
	b := &e.blocks
	err := e.prepareBuffers()
	if err != nil {
		e.comm.Abort(err)
		return err
	}
	e.startWalk()
	for more := true; more; {
		more = e.fillOutbox()
		if e.rounds > 1 { // a single round fills every slot exactly
			if more, err = e.shareSizes(ctx, more); err != nil {
				return err
			}
		}
		if err = collective.Alltoallv(ctx, e.comm, e.outbox, b.sendCounts, b.sendDispls, e.inbox, b.recvCounts, b.recvDispls); err != nil {
			return err
		}
		for rank := range e.peers {
			e.kernel.Unpack(&e.peers[rank].inlet, e.inbox[b.recvDispls[rank]:][:b.recvCounts[rank]])
		}
	}
	for i, at := range e.cursors {
		e.kernel.CloseBin(at, e.received[i].Cells)
	}
	return nil
}

// fillOutbox packs a round, and reports whether this rank has more to send.
func (e *engine) fillOutbox() (more bool) {
	k, b := &e.kernel, &e.blocks
	for rank, start := range b.sendDispls {
		k.OpenSlot(rank, start, start+e.peers[rank].room)
	}
	more = e.packRound()
	for rank, start := range b.sendDispls {
		b.sendCounts[rank] = k.CloseSlot(rank) - start
		more = more || len(k.Unsent[rank]) > 0
	}
	return more
}

// shareSizes fills in this round's receive counts, and reports whether any rank
// has more to send after it.
func (e *engine) shareSizes(ctx context.Context, more bool) (bool, error) {
	e.notices = pages.Resize(e.notices, 2*e.ranks)
	out, in := e.notices[:e.ranks], e.notices[e.ranks:]
	for rank, size := range e.blocks.sendCounts {
		if out[rank] = size << 1; more {
			out[rank]++
		}
	}
	if err := collective.Alltoall(ctx, e.comm, out, in); err != nil {
		return false, err
	}
	for rank, notice := range in {
		e.blocks.recvCounts[rank], more = notice>>1, more || notice&1 != 0
	}
	return more, nil
}
