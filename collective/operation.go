package collective

import (
	"slices"

	"github.com/weft-hpc/weft/internal/memory"
)

// An operation is one exchange of blocks, in steps that a schedule orders. One
// life cycle serves blocking, nonblocking and persistent calls: plan, then start
// and advance until done, any number of times.
//
// Every receive is open from the start; the window holds back only the sends.
// No rank finishes before all have started, on the same terms.
type operation struct {
	comm      *Comm
	transfers []transfer // by rank
	own       *transfer  // this rank's, with the block that it keeps

	// The schedules, made on first use.
	pairwise []step
	doubling []step

	// The plan.
	call       call
	terms      uint64
	steps      []step // one of the two schedules
	window     int
	bruck      bruck
	aliases    aliases
	background bool // the caller does not wait in it

	// The run.
	running  bool
	err      error
	sequence uint32
	started  int // steps
	finished int // steps, counted in order
	kept     int // bytes of this rank's own block copied
	balance  uint64
}

// A step sends one block and receives one.
type step struct{ to, from *transfer }

// ownChunk is how much of its own block a rank copies before it polls again.
const ownChunk = 256 << 10

func (op *operation) init(c *Comm) {
	op.comm, op.transfers = c, make([]transfer, len(c.members))
	for rank, m := range c.members {
		op.transfers[rank] = transfer{op: op, member: m}
	}
	op.own = &op.transfers[c.rank]
}

func (op *operation) start() {
	c, e := op.comm, op.comm.engine
	op.running, op.err, op.sequence = true, nil, c.sequence
	op.started, op.finished, op.kept, op.balance = 0, 0, 0, op.terms
	c.sequence++
	e.active = append(e.active, op)
	if len(e.departed) > 0 {
		e.troubled = true
		e.fail(e.doom)
	}
	if e.err != nil {
		e.settle()
		return
	}
	for _, s := range op.steps {
		s.to.sending, s.from.receiving, s.from.received = true, true, 0
		s.to.peer.pending++
		s.from.peer.pending++
	}
	op.aliases.save()
	if op.bruck.block > 0 {
		op.bruck.begin(op)
	}
	op.takeSteps()
	e.flush()
	if own := op.own; len(own.send) <= ownChunk {
		op.kept = memory.Copy(own.recv, own.send)
	} else {
		op.keepOwn()
	}
	if len(e.backlog) > 0 || len(op.steps) == 0 || e.sleeping || e.err != nil {
		e.revisitBacklog()
		e.advance()
	}
}

// takeSteps starts every step that the window allows.
func (op *operation) takeSteps() {
	for {
		for op.finished < op.started && !op.steps[op.finished].to.sending && !op.steps[op.finished].from.receiving {
			if op.bruck.block > 0 {
				op.bruck.unpack(op, op.finished)
			}
			op.finished++
		}
		if op.started == len(op.steps) || op.started-op.finished >= op.window {
			return
		}
		if op.bruck.block > 0 {
			op.bruck.pack(op, op.started)
		}
		op.started++
		op.steps[op.started-1].to.startSend()
	}
}

// keepOwn copies some more of the block that the rank sends to itself, and
// reports whether there was any. A long one fills the time that it would wait.
func (op *operation) keepOwn() bool {
	own := op.own
	if op.kept == len(own.send) {
		return false
	}
	op.kept += own.place(op.kept, own.send[op.kept:min(op.kept+ownChunk, len(own.send))])
	return true
}

// unbalanced reports that all blocks are in, yet some other pair of ranks
// disagrees on a size. The one that sees it will say so.
func (op *operation) unbalanced() bool {
	return op.finished == len(op.steps) && op.call.balanced() && op.balance != 0
}

// advance moves the operation on, and reports whether it is done.
func (op *operation) advance() bool {
	op.takeSteps()
	if op.finished < len(op.steps) || op.kept < len(op.own.send) {
		return false
	}
	if op.unbalanced() {
		op.comm.engine.fail(op.comm.engine.doom)
		return false
	}
	if op.bruck.block > 0 {
		op.bruck.end(op)
	}
	op.running = false
	return true
}

// forgetBuffers lets the caller's memory be collected.
func (op *operation) forgetBuffers() {
	for _, s := range op.steps {
		s.to.send, s.from.recv = nil, nil
	}
	op.own.send, op.own.recv = nil, nil
	if op.bruck.block > 0 {
		op.bruck.send, op.bruck.recv, op.bruck.block = nil, nil, 0
	}
	op.aliases.forget()
}

// awaited returns the peers that the operation is waiting for now.
func (op *operation) awaited() []*peer {
	var peers []*peer
	for _, s := range op.steps[op.finished:op.started] {
		if s.from.receiving {
			peers = append(peers, s.from.peer)
		}
		if s.to.sending {
			peers = append(peers, s.to.peer)
		}
	}
	slices.SortFunc(peers, func(a, b *peer) int { return a.rank - b.rank })
	return slices.Compact(peers)
}
