package collective

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync/atomic"
)

// MaxRanks is the size of the largest job.
const MaxRanks = 4096

// A Comm is one rank's handle on a group of ranks that call collectives
// together.
type Comm struct {
	engine  *engine
	id      uint32 // in frames that are sent to this rank
	rank    int
	members []member
	rankOf  []int32 // by rank in the job; -1 for those that are not members
	far     bool    // some member is reached through an adapter

	busy     bool         // a collective is being called
	knocking atomic.Int32 // goroutines that wait for the engine, to call one
	closed   bool
	sequence uint32    // operations started
	blocking operation // serves every blocking call
	scratch  []byte
}

// A member is a rank of a communicator.
type member struct {
	peer *peer
	id   uint32 // its own for the communicator
}

func newComm(e *engine, id uint32, members []member) *Comm {
	c := &Comm{engine: e, id: id, members: members, rankOf: slices.Repeat([]int32{-1}, len(e.peers))}
	for rank, m := range members {
		c.rankOf[m.peer.rank] = int32(rank)
		if m.peer == e.self {
			c.rank = rank
		} else if m.peer.via.adapter {
			c.far = true
		}
	}
	c.blocking.init(c)
	return c
}

// Rank returns this rank's number, from 0.
func (c *Comm) Rank() int { return c.rank }

// Size returns the number of ranks.
func (c *Comm) Size() int { return len(c.members) }

// Host returns the name of a rank's host, or "" if there is no such rank.
func (c *Comm) Host(rank int) string {
	if rank < 0 || rank >= len(c.members) {
		return ""
	}
	return c.members[rank].peer.host
}

// Transport names how this rank reaches the others of its job: "shm", "verbs",
// "shm+verbs" or "loopback".
func (c *Comm) Transport() string { return c.engine.transportName }

// Err returns the error with which the communicator has failed, if it has.
func (c *Comm) Err() error {
	c.engine.mu.Lock()
	defer c.engine.mu.Unlock()
	return c.usable()
}

// Abort fails the communicator on every rank, with cause. Call it when this
// rank cannot make a call that the others will wait in. Any goroutine may.
func (c *Comm) Abort(cause error) {
	c.engine.mu.Lock()
	defer c.engine.mu.Unlock()
	if !c.closed {
		_ = c.engine.abort(cmp.Or(cause, errors.New("aborted")))
	}
}

// Close releases the communicator, without waiting for the other ranks to call
// it. Every rank must close the one that it joined before it exits, or the others
// take it for dead; that also closes all that were split from it.
//
// Close reports what goes wrong in closing, not an earlier failure. Closing with
// a call or request unfinished fails that on every rank. Closing twice is harmless.
func (c *Comm) Close() error {
	if c == nil {
		return nil
	}
	e := c.engine
	e.mu.Lock()
	defer e.mu.Unlock()
	if c.closed {
		return nil
	}
	c.closed = true
	delete(e.openParts, c.id)
	var unfinished error
	if i := slices.IndexFunc(e.active, func(op *operation) bool { return op.comm == c || c == e.world }); i >= 0 {
		unfinished = e.abort(errorf(ErrClosed, "closed a communicator with %v unfinished", e.active[i].call))
	}
	if c != e.world {
		return unfinished
	}
	stats := e.stats
	err := e.close()
	if e.settings.Stats && !e.options.quiet {
		fmt.Fprintf(os.Stderr, "weft: rank %d transport=%s %v\n", c.rank, e.transportName, stats)
	}
	return errors.Join(unfinished, err)
}

func (c *Comm) usable() error {
	if c.closed || c.engine.world.closed {
		return ErrClosed
	}
	return c.engine.err
}

var (
	errNilComm    = errorf(ErrArgument, "the communicator is nil")
	errNilContext = errorf(ErrArgument, "the context is nil")
	// A panic, as in the caller's idle function, must not leave the others waiting.
	errPanicked = errors.New("a collective call panicked")
	// The order of two such calls may differ between ranks, so neither can stand.
	errTwoCallers = errorf(ErrBusy, "two goroutines called collectives on one communicator at once")
)

// enter begins a collective call, and holds the engine until leave.
func (c *Comm) enter() error {
	if c == nil {
		return errNilComm
	}
	if !c.engine.mu.TryLock() {
		c.knocking.Add(1)
		c.engine.mu.Lock()
		c.knocking.Add(-1)
	}
	err := c.usable()
	if err == nil && !c.busy {
		c.busy = true
		return nil
	}
	if err == nil {
		err = c.engine.abort(errTwoCallers)
	}
	c.engine.mu.Unlock()
	return err
}

// leave ends a collective call. An error fails every rank, since the others
// would wait for this one.
func (c *Comm) leave(err error) error {
	if err == nil && c.knocking.Load() > 0 {
		err = errTwoCallers
	}
	if err != nil {
		err = c.engine.abort(err)
	}
	c.busy = false
	c.engine.mu.Unlock()
	return err
}

// collective makes a blocking call, whose body runs one or more operations.
func (c *Comm) collective(body func(op *operation) error) (err error) {
	if err := c.enter(); err != nil {
		return err
	}
	c.engine.stats.Collectives++
	err = errPanicked
	defer func() { err = c.leave(err) }()
	return body(&c.blocking)
}

// runAndLeave is the rest of a blocking call that has entered and planned one operation.
func (c *Comm) runAndLeave(ctx context.Context, planned error) (err error) {
	c.engine.stats.Collectives++
	err = errPanicked
	defer func() { err = c.leave(err) }()
	return c.blocking.run(ctx, planned)
}

// run starts the operation, once it is planned without error, and waits for it.
func (op *operation) run(ctx context.Context, planned error) error {
	if planned != nil {
		return planned
	}
	if ctx == nil {
		return errNilContext
	}
	if ctx.Err() != nil {
		return fmt.Errorf("%v: %w", op.call, contextError(ctx))
	}
	op.start()
	err := op.comm.engine.await(ctx, op)
	op.forgetBuffers()
	return err
}

func contextError(ctx context.Context) error {
	if cause := context.Cause(ctx); !errors.Is(cause, ctx.Err()) {
		return fmt.Errorf("%w (%w)", ctx.Err(), cause)
	}
	return context.Cause(ctx)
}

// grow returns size bytes of a buffer that is kept between calls.
func grow(kept *[]byte, size int) []byte {
	if cap(*kept) < size {
		*kept = make([]byte, max(size, 16)) // smaller objects may be unaligned
	}
	return (*kept)[:size]
}
