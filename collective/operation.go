package collective

import (
	"context"
	"fmt"

	"github.com/weft-hpc/weft/collective/internal/link"
	"github.com/weft-hpc/weft/collective/internal/schedule"
	"github.com/weft-hpc/weft/internal/memory"
)

// An operation runs a schedule on the links. One life cycle serves blocking,
// nonblocking and persistent calls: plan, then start and advance until done, any
// number of times. No rank finishes before all have started, on the same terms.
type operation struct {
	link.Operation
	comm *Comm

	// The plan.
	pattern  pattern
	buffers  [][]byte // by schedule.Buffer
	gaps     uint8    // a bit for each of the first buffers, if its blocks do not fill it
	aliases  aliases
	plan     *schedule.Plan // nil if there is none, or the opening round decides it
	forAll   []byte         // rides in the opening round, to every rank
	block    int            // the size of every block or part, or varied
	starts   []int          // of parts that vary, in the output; and the end
	argument []byte         // of the call, which Free must refuse though buffers may lack it
	combine  func(into, values []byte)

	// The run.
	opening    *opening // until the operation is done; nil on a flat layout
	onlyAwaits bool     // every send and receive has begun, with no phase to follow
	phases
}

// A pattern says what an operation's opening round carries.
type pattern uint8

const (
	nothing    pattern = iota
	blocks             // one from each rank to each
	evenBlocks         // blocks of one size, which have not been cut out of Input and Output
	addresses          // blocks of which the receivers know nothing
	parts              // one from each rank, for all to put side by side
	operands           // one from each rank, for all to combine
	broadcast          // one from the root
)

const varied = -1

func (op *operation) init(c *Comm) {
	op.comm, op.Handler, op.Channel, op.buffers = c, op, c.channel, make([][]byte, schedule.Buffers(c.Size()))
}

// reset begins a plan.
func (op *operation) reset(call call, terms uint64, pattern pattern) {
	op.Call, op.Terms, op.Summed, op.pattern, op.plan, op.block, op.gaps = uint8(call), terms, false, pattern, nil, varied, 0
}

// String names the call.
func (op *operation) String() string { return call(op.Call).String() }

// A keptPlan serves a communicator's calls of one kind while their terms stay the same.
type keptPlan struct {
	schedule.Plan
	terms uint64
	valid bool
}

// reusePlan gives the operation its call's last plan, and reports whether that was
// for these terms. If not, the caller fills it in.
func (op *operation) reusePlan(terms uint64) bool {
	kept := &op.comm.plans[op.Call]
	if op.plan = &kept.Plan; kept.valid && kept.terms == terms {
		return true
	}
	kept.Reset()
	kept.terms, kept.valid = terms, true
	return false
}

// reserveScratch gives a blocking call the scratch space of its plan.
func (op *operation) reserveScratch() {
	op.buffers[schedule.Scratch] = grow(&op.comm.scratch, op.plan.Scratch)
}

func (op *operation) start() {
	op.Sum, op.Relays, op.running, op.next = op.Terms, 0, op.plan, 0
	op.phase, op.onlyAwaits = nil, false
	op.aliases.save()
	if !op.comm.flat() {
		op.opening = op.comm.takeOpening()
		op.opening.begin(op)
	}
	switch admitted := op.Start(); {
	case op.pattern == evenBlocks && admitted:
		op.beginEvenBlocks()
	case op.pattern == evenBlocks:
		op.cutEvenly(op.buffers[schedule.Input], op.buffers[schedule.Output], op.block)
	case op.pattern == blocks && admitted && op.comm.fitsWindow():
		op.beginBlocks()
	}
	op.Started()
}

// Advance implements [link.Handler].
func (op *operation) Advance() (done bool) {
	if op.onlyAwaits {
		if op.Receives > 0 || op.Sends > 0 || op.HasLocalWork {
			return false
		}
	} else if op.opening != nil && !op.opening.advance() || !op.advancePhases() {
		return false
	}
	if op.opening != nil {
		op.comm.keepOpening(op.opening)
		op.opening = nil
	} else if op.Summed && op.Sum != 0 { // two other ranks disagree, and one of them will say so
		op.AwaitFailure()
		return false
	}
	return true
}

// complete starts a blocking operation and waits for it.
func (op *operation) complete(ctx context.Context) error {
	if ctx == nil {
		return errNilContext
	} else if ctx.Err() != nil {
		return fmt.Errorf("%v: %w", op, link.ContextError(ctx))
	} else if err := op.comm.job.Err(); err != nil { // since the call's last operation
		return err
	}
	op.start()
	return op.Wait(ctx)
}

// run is complete, after which the operation keeps nothing of the caller's.
func (op *operation) run(ctx context.Context) error {
	err := op.complete(ctx)
	op.forgetBuffers()
	return err
}

func (op *operation) forgetBuffers() {
	// For so few, stores are quicker than clear.
	b := op.buffers[:schedule.Buffers(0)]
	b[schedule.Input], b[schedule.Output], b[schedule.Scratch] = nil, nil, nil
	if op.pattern == blocks || op.pattern == addresses {
		for pairs := op.buffers[schedule.SendBlock(0):]; len(pairs) >= 2; pairs = pairs[2:] {
			pairs[0], pairs[1] = nil, nil
		}
	}
	if op.forAll != nil || op.argument != nil {
		op.forAll, op.argument = nil, nil
	}
	op.aliases.forget()
}

// Enclosing implements [link.Handler].
func (op *operation) Enclosing(block []byte, receiving bool) ([]byte, bool) {
	for buffer, whole := range op.buffers[:schedule.Buffers(0)] {
		if (!receiving || schedule.Buffer(buffer) != schedule.Input) && memory.Contains(whole, block) {
			return whole, op.gaps&(1<<buffer) != 0
		}
	}
	return nil, false
}

// grow returns size bytes of a buffer that is kept between calls.
func grow(kept *[]byte, size int) []byte {
	if cap(*kept) < size {
		*kept = make([]byte, max(size, 16)) // smaller objects may be unaligned
	}
	return (*kept)[:size]
}
