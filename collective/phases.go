package collective

import (
	"github.com/weft-hpc/weft/collective/internal/link"
	"github.com/weft-hpc/weft/collective/internal/schedule"
	"github.com/weft-hpc/weft/internal/memory"
)

// phases is how far an operation has come through its plan.
type phases struct {
	running *schedule.Plan  // or nil
	next    int             // of its phases
	phase   *schedule.Phase // under way, or nil
	sent    int             // of the phase's messages
	kept    int             // bytes of the phase's Keep

	// What the opening round of an Alltoall left is planned at each start.
	rest     schedule.Plan
	relaying bool
	relay    schedule.Relay
	sizes    schedule.Sizes // is remainingSize
}

// keepChunk is how much of its own block a rank copies before it polls again.
const keepChunk = 256 << 10

func (op *operation) resolve(s *schedule.Span) []byte {
	buffer := op.buffers[s.Buffer]
	if s.Size == schedule.Whole {
		return buffer
	}
	return buffer[s.Offset:][:s.Size]
}

// advancePhases takes all phases as far as they go, and reports whether they are done.
func (op *operation) advancePhases() bool {
	for {
		if ph := op.phase; ph != nil {
			if op.sent < len(ph.Sends) {
				op.sendInWindow(len(ph.Receives) - op.Receives)
			}
			if op.Receives > 0 || op.Sends > 0 || op.HasLocalWork || op.sent < len(ph.Sends) {
				return false
			}
			if op.phase = nil; ph.Reduce.To.Size > 0 || len(ph.Unpack) > 0 {
				op.reduceAndUnpack(ph)
			}
		}
		switch {
		case op.running != nil && op.next < len(op.running.Phases):
			op.beginPhase()
		case !op.relaying:
			return true
		case !op.Oldest(): // an earlier operation may be using the staging buffer
			return false
		default:
			op.planTurn()
		}
	}
}

func (op *operation) beginPhase() {
	ph := &op.running.Phases[op.next]
	if op.opening == nil {
		op.Relays = op.next
	}
	op.phase, op.next, op.sent = ph, op.next+1, 0
	if len(ph.Pack) > 0 {
		op.copyAll(ph.Pack)
	}
	op.sendInWindow(0)
	for i := range ph.Receives {
		m := &ph.Receives[i]
		op.Receive(op.comm.members[m.Peer].Link, op.resolve(&m.Span))
	}
	op.keep(op.resolve(&ph.Keep.To), op.resolve(&ph.Keep.From))
}

// keep starts to copy the block that the rank sends itself.
func (op *operation) keep(to, from []byte) {
	switch {
	case memory.Address(to) == memory.Address(from):
	case len(from) <= keepChunk:
		memory.Copy(to, from)
	default:
		op.kept = 0
		op.WorkLocally()
	}
}

// sendInWindow starts every send that the window allows. In a paired phase a step
// is in flight until its receive is done too.
func (op *operation) sendInWindow(received int) {
	c, sends := op.comm, op.phase.Sends
	window := c.job.Settings.Window
	if op.phase.Paired && len(sends) > received+window {
		sends = sends[:received+window]
	}
	for ; op.sent < len(sends) && op.Sends < window; op.sent++ {
		op.Send(&c.members[sends[op.sent].Peer].Destination, op.resolve(&sends[op.sent].Span))
	}
	c.job.Flush()
}

// WorkLocally implements [link.Handler]. It copies some more of the block that the
// rank sends itself, so that a long one fills the time that it would wait.
func (op *operation) WorkLocally() {
	to, from := op.resolve(&op.phase.Keep.To), op.resolve(&op.phase.Keep.From)
	op.kept += link.Place(to, op.kept, from[op.kept:min(op.kept+keepChunk, len(from))])
	op.HasLocalWork = op.kept < len(from)
}

func (op *operation) reduceAndUnpack(ph *schedule.Phase) {
	if ph.Reduce.To.Size > 0 {
		into, terms := op.resolve(&ph.Reduce.To), op.resolve(&ph.Reduce.From)
		for rank := range op.comm.members {
			if term := terms[op.comm.layout.Position(rank)*len(into):][:len(into)]; rank == 0 {
				copy(into, term)
			} else {
				op.combine(into, term)
			}
		}
	}
	op.copyAll(ph.Unpack)
}

func (op *operation) copyAll(copies []schedule.Copy) {
	for i := range copies {
		memory.Copy(op.resolve(&copies[i].To), op.resolve(&copies[i].From))
	}
}

// planRest plans the blocks that the opening round did not carry.
func (op *operation) planRest() {
	c := op.comm
	if op.sizes == nil {
		op.sizes = op.remainingSize
	}
	if c.relayed {
		op.relay.Start(c.layout, c.rank, op.sizes, schedule.RelayPiece(c.layout, c.job.Tuning.RelayBytes))
		op.relaying = true
		return
	}
	op.rest.Reset()
	schedule.SparsePairwise(&op.rest, c.layout, c.rank, op.sizes)
	op.running, op.next = &op.rest, 0
}

func (op *operation) planTurn() {
	c, held := op.comm, cap(op.comm.staging)
	op.rest.Reset()
	op.relaying = op.relay.Next(&op.rest)
	op.running, op.next, op.buffers[schedule.Scratch] = &op.rest, 0, grow(&c.staging, op.rest.Scratch)
	c.job.Counters.BufferBytes += int64(cap(c.staging) - held)
	if !op.relaying {
		op.buffers[schedule.Scratch] = nil
	}
}

// remainingSize is the size of a block that did not ride in the opening round, else 0.
func (op *operation) remainingSize(from, to int) int {
	size := op.block
	switch self := op.comm.rank; {
	case size != varied:
	case from == self:
		size = len(*op.sendBlock(to))
	case to == self:
		size = len(*op.recvBlock(from))
	default:
		size = op.opening.forwarded[pairOf(from, to)]
	}
	if size <= op.comm.maxCarried {
		return 0
	}
	return size
}
