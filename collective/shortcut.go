package collective

import (
	"github.com/weft-hpc/weft/collective/internal/schedule"
	"github.com/weft-hpc/weft/internal/memory"
)

// A call of a few bytes is over in some two thousand instructions, so those that
// interpret its plan show. These functions do what beginPhase would for a pairwise
// exchange that fits the window.

// fitsWindow reports whether all steps of a pairwise exchange may start at once.
func (c *Comm) fitsWindow() bool { return c.flat() && len(c.members) <= c.job.Settings.Window+1 }

// beginEvenBlocks begins an exchange of equal blocks, straight from Input and Output.
func (op *operation) beginEvenBlocks() {
	c, ph, block := op.comm, &op.plan.Phases[0], op.block
	send, recv := op.buffers[schedule.Input], op.buffers[schedule.Output]
	for i := range ph.Sends {
		to := ph.Sends[i].Peer
		op.Send(&c.members[to].Destination, send[to*block:][:block])
	}
	c.job.Flush()
	for i := range ph.Receives {
		from := ph.Receives[i].Peer
		op.Receive(c.members[from].Link, recv[from*block:][:block])
	}
	memory.Copy(recv[c.rank*block:], send[c.rank*block:][:block])
	op.onlyAwaits = true
}

// beginBlocks begins an exchange of any blocks.
func (op *operation) beginBlocks() {
	c, ph := op.comm, &op.plan.Phases[0]
	for i := range ph.Sends {
		m := &ph.Sends[i]
		op.Send(&c.members[m.Peer].Destination, op.buffers[m.Buffer])
	}
	c.job.Flush()
	for i := range ph.Receives {
		m := &ph.Receives[i]
		op.Receive(c.members[m.Peer].Link, op.buffers[m.Buffer])
	}
	op.phase, op.onlyAwaits = ph, true
	op.keep(op.buffers[ph.Keep.To.Buffer], op.buffers[ph.Keep.From.Buffer])
}
