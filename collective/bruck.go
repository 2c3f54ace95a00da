package collective

import "github.com/weft-hpc/weft/internal/settings"

// Bruck's Alltoall sends log2(size) messages instead of size-1. A block that has
// d ranks to go makes one hop for each bit that is set in d, so it pays only for
// short blocks, many ranks and a wire that charges by the message. His Allgather
// takes the same steps, and passes on all that it has.
type bruck struct {
	block      int  // bytes; 0 when the operation is of another kind
	gather     bool // one block to send, and nothing to pack
	send, recv []byte
	held       []byte // blocks by their distance in all
	scratch    []byte
}

const (
	bruckMinRanks = 64
	bruckMaxBlock = 256
	// bruckForcedBlock bounds the scratch space under WEFT_ALGORITHM=bruck.
	bruckForcedBlock = 1024
)

func (c *Comm) prefersBruck(block int) bool {
	if len(c.members) <= 2 { // the two algorithms are then the same
		return false
	}
	switch c.engine.settings.Algorithm {
	case settings.Bruck:
		return block <= bruckForcedBlock
	case settings.Auto:
		return c.far && len(c.members) >= bruckMinRanks && block <= bruckMaxBlock
	default:
		return false
	}
}

func (op *operation) planBruck(call call, terms uint64, send, recv []byte) {
	size, b := len(op.transfers), &op.bruck
	b.send, b.recv, b.block, b.gather = send, recv, len(send)/size, false
	op.planDoubling(call, terms)

	// Each step has its own place to receive, since a peer may be steps ahead.
	most := size / 2 * b.block
	scratch := grow(&b.scratch, len(send)+(1+len(op.steps))*most)
	b.held, scratch = scratch[:len(send)], scratch[len(send):]
	for step, s := range op.steps {
		run := 1 << step
		hopping := (size/(2*run)*run + max(size%(2*run)-run, 0)) * b.block
		s.to.send, s.from.recv = scratch[:hopping], scratch[(1+step)*most:][:hopping]
	}
}

func (op *operation) planBruckGather(call call, terms uint64, send, recv []byte) {
	b := &op.bruck
	b.send, b.recv, b.block, b.gather = send, recv, len(send), true
	op.planDoubling(call, terms)
	b.held = grow(&b.scratch, len(recv))
	for step, s := range op.steps {
		known := b.block << step
		news := min(known, len(recv)-known)
		s.to.send, s.from.recv = b.held[:news], b.held[known:][:news]
	}
}

func (b *bruck) begin(op *operation) {
	if b.gather {
		copy(b.held, b.send)
		return
	}
	own := op.comm.rank * b.block
	copy(b.held[copy(b.held, b.send[own:]):], b.send[:own])
}

func (b *bruck) pack(op *operation, step int) {
	op.comm.engine.flush() // the last step's frames may still point into the buffer
	b.eachRun(step, op.steps[step].to.send, func(held, message []byte) int { return copy(message, held) })
}

func (b *bruck) unpack(op *operation, step int) {
	b.eachRun(step, op.steps[step].from.recv, func(held, message []byte) int { return copy(held, message) })
}

// eachRun pairs each run of blocks that hop in a step with its place in the message.
func (b *bruck) eachRun(step int, message []byte, move func(held, message []byte) int) {
	run := b.block << step
	for at := run; at < len(b.held) && !b.gather; at += 2 * run {
		message = message[move(b.held[at:min(at+run, len(b.held))], message):]
	}
}

func (b *bruck) end(op *operation) {
	for distance := range op.transfers {
		_, from := shifted(op.comm.rank, len(op.transfers), distance)
		copy(b.recv[from*b.block:], b.held[distance*b.block:][:b.block])
	}
}
