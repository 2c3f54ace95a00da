package collective

import (
	"slices"

	"github.com/weft-hpc/weft/internal/memory"
)

// takeBrief is takeFrame's short cut for a frame that has just come, alone, and is
// the whole of the block that the only operation expects. It reports false for
// any other.
func (p *peer) takeBrief(lent []byte) bool {
	via := p.via
	if p.arrived > 0 || len(via.engine.active) != 1 || via.engine.err != nil {
		return false
	}
	op, frame := via.engine.active[0], p.slot(p.oldestSlot)
	h := headerOf(frame)
	if h.sequence != op.sequence || h.comm != op.comm.id || h.terms != op.terms && !op.call.balanced() {
		return false
	}
	t := &op.transfers[op.comm.rankOf[p.rank]]
	if !t.receiving || len(t.recv) > via.piece || h.word != headerWord(len(t.recv), op.call, frameData) {
		return false
	}
	if lent == nil {
		lent = frame[headerBytes:]
	}
	memory.Copy(t.recv, lent)
	op.balance += h.terms
	t.finishReceive()
	p.freeSlot()
	return true
}

// takeFrame takes a frame that has just come. If its payload is only lent and
// cannot be delivered now, it is copied to its place in the ring.
func (p *peer) takeFrame(lent []byte) {
	if lent != nil {
		frame := p.slot((p.oldestSlot + p.arrived) % p.via.slots)
		if p.arrived == 0 && p.deliver(headerOf(frame), lent) {
			p.freeSlot()
			return
		}
		memory.Copy(frame[headerBytes:], lent)
	}
	p.arrived++
	p.drain()
}

// slot returns the ring from the start of a frame on.
func (p *peer) slot(index int) []byte { return p.inbox[index*p.via.stride()+framePadding:] }

// drain delivers the frames in the peer's ring. One whose operation has not
// begun stays there, and holds up those behind it, unless another operation
// waits on this peer: then it is set aside.
func (p *peer) drain() {
	via := p.via
	for p.arrived > 0 {
		frame := p.frameAt(p.slot(p.oldestSlot))
		if !p.deliver(headerOf(frame), frame[headerBytes:]) {
			if !p.backlogged {
				p.backlogged, via.engine.backlog = true, append(via.engine.backlog, p)
			}
			if p.pending == 0 {
				return
			}
			p.setAside = append(p.setAside, frame...)
			p.setAside = append(p.setAside, make([]byte, padded(len(frame))-len(frame))...)
		}
		p.arrived--
		p.freeSlot()
	}
}

func (p *peer) freeSlot() {
	p.owed++
	if p.oldestSlot++; p.oldestSlot == p.via.slots {
		p.oldestSlot = 0
	}
}

// padded keeps the headers of frames that are set aside aligned.
func padded(size int) int { return (size + 7) &^ 7 }

func (p *peer) frameAt(mem []byte) []byte {
	return mem[:headerBytes+headerOf(mem).payloadBytes(p.via.piece)]
}

// deliver hands a frame to its operation, and reports false if that has not begun.
func (p *peer) deliver(h *header, payload []byte) bool {
	e := p.via.engine
	for _, op := range e.active {
		if op.sequence == h.sequence && op.comm.id == h.comm {
			op.transfers[op.comm.rankOf[p.rank]].receive(h, payload)
			return true
		}
	}
	if h.comm != 0 && !e.openParts[h.comm] {
		e.fail(errorf(ErrMismatch, "%v called %v on a communicator that this rank has closed", p, h.call()))
	}
	return false
}

// revisitBacklog offers the frames that came early to an operation that has
// just begun.
func (e *engine) revisitBacklog() {
	e.backlog = slices.DeleteFunc(e.backlog, func(p *peer) bool {
		kept := p.setAside[:0]
		for rest := p.setAside; len(rest) > 0; {
			frame := p.frameAt(rest)
			if !p.deliver(headerOf(frame), frame[headerBytes:]) {
				kept = append(kept, rest[:padded(len(frame))]...)
			}
			rest = rest[padded(len(frame)):]
		}
		p.setAside = kept
		p.drain()
		p.pump()
		p.backlogged = p.arrived > 0 || len(p.setAside) > 0
		return !p.backlogged
	})
}
