package transpose

import (
	"context"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/internal/pages"
	"github.com/weft-hpc/weft/transpose/internal/kernel"
)

const (
	messageBytes          = 384 << 10 // a round for one peer fits the L2 cache; less means more waiting
	largeCellMessageBytes = 2 << 20   // such cells bypass the cache, and make short rounds uneven
	networkMessageBytes   = 208 << 10 // with its slack, short enough for TCP to send unasked
	directBytes           = 112 << 10 // an adapter reads a block this long in place
	maxRoundBytes         = 14 << 20  // for all peers together, within a factor of two

	minSlot      = 128      // bytes; always room for a record's header
	trailerBytes = 8        // after a block's records: the size of those in the next round
	allocFrom    = 64 << 10 // bytes; smaller buffers do not repay collective.Alloc
	cacheLine    = 64
)

// A peer is what this rank knows about one rank, which may be itself.
type peer struct {
	out, in stream
	inlet   kernel.Inlet
}

// A stream is the records that go from one rank to another. Both know all of this.
type stream struct {
	left  int // bytes that no round has carried yet
	share int // for each round, were they even
	room  int // of its slot, with slack for rounds that get more by chance
}

// A roundBuffer is the records of one round, in a slot for each rank.
type roundBuffer struct {
	bytes []byte
	sizes []int
}

// planRounds agrees on enough rounds to keep every rank's buffers small.
func (e *engine) planRounds(ctx context.Context, fault error) error {
	var out, in, receivers, senders int
	for i := range e.peers {
		p := &e.peers[i]
		out, receivers = out+p.out.left, receivers+min(p.out.left, 1)
		if p.out.left > 0 {
			e.kernel.Receiver = i
		}
		in, senders = in+p.in.left, senders+min(p.in.left, 1)
	}
	traffic, peers, perPeer := max(out, in), max(receivers, senders, 1), messageBytes
	if receivers != 1 {
		e.kernel.Receiver = kernel.NoReceiver
	}
	if e.overNetwork {
		perPeer = networkMessageBytes
	} else if e.hasLargeCells() {
		perPeer = largeCellMessageBytes
	}
	rounds := ceilDiv(traffic, min(peers*perPeer, max(messageBytes, traffic/6, e.resultBytes()/6)))
	if e.overNetwork {
		rounds = min(rounds, traffic/(peers*directBytes))
	}
	rounds = max(rounds, traffic/maxRoundBytes)
	if limit := e.options.bufferLimit; limit > 0 {
		outboxes, inboxes := e.pipelineDepth()
		rounds = max(rounds, ceilDiv(traffic, max(limit/9*8/(outboxes+inboxes), minSlot)))
	}
	most, err := e.reduce(ctx, fault, collective.Max, uint64(rounds))
	if err == nil {
		e.rounds = max(int(most[0]), 1)
	}
	return err
}

// pipelineDepth returns the buffers that several rounds need. A round cannot leave
// until the next is packed, since it carries that one's size.
func (e *engine) pipelineDepth() (outboxes, inboxes int) {
	if e.overNetwork {
		return 3, 2
	}
	return 2, 1
}

// planSlot sizes a stream's slot, and returns the bytes that it takes in a buffer.
func (s *stream) planSlot(rounds int) int {
	if s.left == 0 {
		return 0
	}
	share := ceilDiv(s.left, rounds)
	s.share, s.room = min(s.left, share+minSlot), min(s.left, share+share/8+minSlot)
	return ceilDiv(s.room+trailerBytes, cacheLine) * cacheLine
}

// prepareBuffers lays out the outboxes and inboxes.
func (e *engine) prepareBuffers() error {
	var out, in int
	for rank := range e.peers {
		p := &e.peers[rank]
		e.blocks.sendDispls[rank], e.blocks.recvDispls[rank] = out, in
		out, in = out+p.out.planSlot(e.rounds), in+p.in.planSlot(e.rounds)
	}
	outboxes, inboxes := 1, 1
	if e.rounds > 1 {
		outboxes, inboxes = e.pipelineDepth()
	}
	if err := e.resizeMemory(outboxes*out + inboxes*in); err != nil {
		return err
	}
	e.outboxes = e.cutBuffers(e.buffers[:outboxes], e.memory, out)
	e.inboxes = e.cutBuffers(e.buffers[outboxes:][:inboxes], e.memory[outboxes*out:], in)
	e.kernel.Unsent = pages.Resize(e.kernel.Unsent, e.ranks)
	return nil
}

func (e *engine) cutBuffers(boxes []roundBuffer, buffer []byte, size int) []roundBuffer {
	for i := range boxes {
		boxes[i] = roundBuffer{buffer[i*size:][:size], pages.Resize(boxes[i].sizes, e.ranks)}
		clear(boxes[i].sizes)
	}
	return boxes
}

// resizeMemory takes memory that adapters and peers read in place, for a network or
// for large cells in a series of calls. Otherwise ordinary memory is faster: no other
// core holds its lines, and no peer must map it.
func (e *engine) resizeMemory(size int) error {
	if (e.overNetwork || e.kernel.Streamed && !e.oneShot) && size >= allocFrom && (size > cap(e.memory) || !e.allocated) {
		if err := e.freeMemory(); err != nil {
			return err
		}
		// Where shared memory is short, ordinary memory works, only slower.
		if buffer, err := collective.Alloc[byte](e.comm, size); err == nil {
			e.memory, e.allocated = buffer, true
		}
	}
	e.memory = pages.Resize(e.memory, size)
	return nil
}

// freeMemory frees the buffer if it came from collective.Alloc.
func (e *engine) freeMemory() error {
	if !e.allocated {
		return nil
	}
	buffer := e.memory
	e.memory, e.allocated, e.kernel.Out = nil, false, nil
	clear(e.buffers[:])
	return collective.Free(e.comm, buffer)
}
