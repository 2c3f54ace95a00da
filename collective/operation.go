package collective

import "slices"

// An operation is one exchange of blocks, in steps that a schedule orders. One
// life cycle serves blocking, nonblocking and persistent calls: plan, then start
// and advance until done, any number of times.
//
// Every receive is open from the start; the window holds back only the sends.
// No rank finishes before all have started, on the same terms.
type operation struct {
	comm      *Comm
	transfers []transfer // by rank; this rank's own holds the block that it keeps

	// The plan.
	call       call
	terms      uint64
	doubling   bool // its steps are those of barrier.go, not pairwise.go
	steps      int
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

// ownChunk is how much of its own block a rank copies before it polls again.
const ownChunk = 64 << 10

func (op *operation) init(c *Comm) {
	op.comm, op.transfers = c, make([]transfer, len(c.members))
	for rank, m := range c.members {
		op.transfers[rank] = transfer{op: op, member: m}
	}
}

// partners returns the transfers that send and receive in a step.
func (op *operation) partners(step int) (to, from *transfer) {
	var toRank, fromRank int
	if op.doubling {
		toRank, fromRank = shifted(op.comm.rank, len(op.transfers), 1<<step)
	} else {
		toRank, fromRank = pairwisePartners(op.comm.rank, len(op.transfers), step)
	}
	return &op.transfers[toRank], &op.transfers[fromRank]
}

func (op *operation) own() *transfer { return &op.transfers[op.comm.rank] }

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
	for step := range op.steps {
		to, from := op.partners(step)
		to.sending, from.receiving, from.received = true, true, 0
		to.peer.pending++
		from.peer.pending++
	}
	op.aliases.save()
	op.bruck.begin(op)
	op.takeSteps()
	e.flush()
	op.keepOwn()
	if len(e.backlog) > 0 {
		e.revisitBacklog()
	}
	e.advance()
}

// takeSteps starts every step that the window allows.
func (op *operation) takeSteps() {
	for {
		for op.finished < op.started {
			if to, from := op.partners(op.finished); to.sending || from.receiving {
				break
			}
			op.bruck.unpack(op, op.finished)
			op.finished++
		}
		if op.started == op.steps || op.started-op.finished >= op.window {
			return
		}
		op.bruck.pack(op, op.started)
		to, _ := op.partners(op.started)
		op.started++
		to.startSend()
	}
}

// keepOwn copies some more of the block that the rank sends to itself, and
// reports whether there was any. A long one fills the time that it would wait.
func (op *operation) keepOwn() bool {
	own := op.own()
	if op.kept == len(own.send) {
		return false
	}
	op.kept += copy(own.recv[op.kept:], own.send[op.kept:min(op.kept+ownChunk, len(own.send))])
	return true
}

// unbalanced reports that all blocks are in, yet some other pair of ranks
// disagrees on a size. The one that sees it will say so.
func (op *operation) unbalanced() bool {
	return op.finished == op.steps && op.call.balanced() && op.balance != 0
}

// advance moves the operation on, and reports whether it is done.
func (op *operation) advance() bool {
	op.takeSteps()
	if op.finished < op.steps || op.kept < len(op.own().send) {
		return false
	}
	if op.unbalanced() {
		op.comm.engine.troubled = true
		return false
	}
	op.bruck.end(op)
	op.running = false
	return true
}

// forgetBuffers lets the caller's memory be collected.
func (op *operation) forgetBuffers() {
	if op.doubling {
		for step := range op.steps {
			to, from := op.partners(step)
			to.send, from.recv = nil, nil
		}
		op.bruck.send, op.bruck.recv, op.bruck.block = nil, nil, 0
		return
	}
	for rank := range op.transfers {
		op.transfers[rank].send, op.transfers[rank].recv = nil, nil
	}
	op.aliases.forget()
}

// awaited returns the peers that the operation is waiting for now.
func (op *operation) awaited() []*peer {
	var peers []*peer
	for step := op.finished; step < op.started; step++ {
		to, from := op.partners(step)
		if from.receiving {
			peers = append(peers, from.peer)
		}
		if to.sending {
			peers = append(peers, to.peer)
		}
	}
	slices.SortFunc(peers, func(a, b *peer) int { return a.rank - b.rank })
	return slices.Compact(peers)
}
