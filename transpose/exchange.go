package transpose

import (
	"context"
	"encoding/binary"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/internal/pages"
)

// A blockLayout is the counts and displacements of an Alltoallv.
type blockLayout struct{ sendCounts, sendDispls, recvCounts, recvDispls []int }

func (b *blockLayout) resize(ranks int) {
	b.sendCounts, b.sendDispls = pages.Resize(b.sendCounts, ranks), pages.Resize(b.sendDispls, ranks)
	b.recvCounts, b.recvDispls = pages.Resize(b.recvCounts, ranks), pages.Resize(b.recvDispls, ranks)
}

func (e *engine) outbox(round int) *roundBuffer { return &e.outboxes[round%len(e.outboxes)] }
func (e *engine) inbox(round int) *roundBuffer  { return &e.inboxes[round%len(e.inboxes)] }

// exchange moves every cell outside the band to its bucket in the result.
func (e *engine) exchange(ctx context.Context) (err error) {
	if err = e.prepareBuffers(); err != nil {
		e.comm.Abort(err)
		return err
	}
	e.startWalk()
	switch {
	case e.rounds == 1:
		err = e.exchangeAtOnce(ctx)
	case e.overNetwork:
		err = e.exchangeOverlapped(ctx)
	default:
		err = e.exchangeInTurns(ctx)
	}
	if err == nil {
		e.finishWalk()
	}
	return err
}

// exchangeAtOnce is for a single round, whose sizes the tallies give.
func (e *engine) exchangeAtOnce(ctx context.Context) error {
	e.pack(0)
	for rank := range e.peers {
		e.inbox(0).sizes[rank] = e.peers[rank].in.left
	}
	return e.transfer(ctx, 0)
}

// exchangeInTurns is for ranks of one host, whose own cores move the bytes. Round 0
// carries only the sizes of round 1.
func (e *engine) exchangeInTurns(ctx context.Context) error {
	for round, last := 0, e.rounds; round <= last; round++ {
		e.pack(round + 1)
		err := e.transfer(ctx, round)
		if err == nil {
			e.readTrailers(round)
			last, err = e.extend(ctx, round, last)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// transfer sends a round, and unpacks what it brings.
func (e *engine) transfer(ctx context.Context, round int) error {
	b := e.seal(round)
	err := collective.Alltoallv(ctx, e.comm, e.outbox(round).bytes, b.sendCounts, b.sendDispls, e.inbox(round).bytes, b.recvCounts, b.recvDispls)
	if err == nil {
		e.unpack(round)
	}
	return err
}

// extend returns the last round. After the one that was to be the last, the ranks
// agree on more if uneven rounds have left any records behind.
func (e *engine) extend(ctx context.Context, round, last int) (int, error) {
	if round < last {
		return last, nil
	}
	more := 0
	for i := range e.peers {
		if out := &e.peers[i].out; out.left > 0 {
			// A walk that is far behind fills few slots at a time, so the steps grow.
			more = max(more, ceilDiv(out.left, out.share), (round-e.rounds)/2)
		}
	}
	most, err := e.reduce(ctx, nil, collective.Max, uint64(more))
	if err != nil {
		return 0, err
	}
	return last + int(most[0]), nil
}

// seal sets the counts of a round's blocks. Each block that is not the last of its
// stream ends with the size of the next, so that sizes need no exchange of their own.
func (e *engine) seal(round int) *blockLayout {
	b, out, in := &e.blocks, e.outbox(round), e.inbox(round)
	for rank := range e.peers {
		p := &e.peers[rank]
		b.sendCounts[rank], b.recvCounts[rank] = p.out.carry(out.sizes[rank]), p.in.carry(in.sizes[rank])
		if p.out.left > 0 {
			binary.LittleEndian.PutUint64(out.bytes[b.sendDispls[rank]+out.sizes[rank]:], uint64(e.outbox(round + 1).sizes[rank]))
		}
	}
	return b
}

// carry takes so many bytes from the stream, and returns the size of their block.
func (s *stream) carry(size int) int {
	if s.left -= size; s.left > 0 {
		return size + trailerBytes
	}
	return size
}

// readTrailers learns the sizes of the round after one that has arrived.
func (e *engine) readTrailers(round int) {
	in, next := e.inbox(round), e.inbox(round+1)
	for rank, size := range in.sizes {
		if next.sizes[rank] = 0; e.peers[rank].in.left > 0 {
			next.sizes[rank] = int(binary.LittleEndian.Uint64(in.bytes[e.blocks.recvDispls[rank]+size:]))
		}
	}
}

func (e *engine) pack(round int) {
	k, out := &e.kernel, e.outbox(round)
	if e.walk.spools {
		e.packFromSpool(out)
		return
	}
	k.Out = out.bytes
	for rank, start := range e.blocks.sendDispls {
		room := e.peers[rank].out.room
		if e.walk.fillsSlots {
			room = e.peers[rank].out.share
		}
		k.OpenSlot(rank, start, start+room)
	}
	e.advanceWalk()
	packed := 0
	for rank, start := range e.blocks.sendDispls {
		out.sizes[rank] = k.Slots[rank].Next - start
		packed += out.sizes[rank]
	}
	e.splitIfUneven(packed)
}

func (e *engine) unpack(round int) {
	in := e.inbox(round)
	for rank, size := range in.sizes {
		if size > 0 {
			e.kernel.Unpack(&e.peers[rank].inlet, in.bytes[e.blocks.recvDispls[rank]:][:size])
		}
	}
}
