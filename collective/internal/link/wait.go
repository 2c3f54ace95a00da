package link

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// idleNap is the longest that the caller's idle function goes without a call.
const idleNap = 100 * time.Microsecond

// Wait drives the engine until the operation is done. It may release the lock meanwhile.
func (op *Operation) Wait(ctx context.Context) error {
	e := op.Channel.engine
	for polls := e.Pace.Polls; op.Running; polls-- {
		if polls == 0 {
			e.waitLong(ctx, op)
			break
		}
		e.progress()
	}
	return op.Err
}

// Test drives the engine a little. For the timeout, the wait begins with the
// first test that finds the operation running.
func (op *Operation) Test() {
	e := op.Channel.engine
	if op.Running {
		e.progress()
	}
	if !op.Running || e.Timeout == 0 {
		return
	}
	if now := time.Since(e.epoch); op.firstTested == 0 {
		op.firstTested = now
	} else if now-op.firstTested > e.Timeout {
		e.giveUp(op, e.timedOut())
	}
}

// waitLong is the part of a wait that is long enough to read a clock.
func (e *Engine) waitLong(ctx context.Context, op *Operation) {
	e.waiting++
	defer func() { e.waiting-- }() // the idle function may panic
	monitor := e.newMonitor()
	for worked, quietSince, quietRounds := true, time.Duration(0), 0; op.Running; {
		waited := monitor.check(e)
		if quietRounds++; worked {
			quietSince, quietRounds = waited, 0
		}
		switch {
		case !op.Running:
		case ctx.Err() != nil:
			e.giveUp(op, ContextError(ctx))
		case e.Timeout > 0 && waited > e.Timeout:
			e.giveUp(op, e.timedOut())
		case quietRounds < e.Pace.YieldRounds:
			e.pause(false, !worked)
		case waited-quietSince < e.Pace.SleepAfter:
			e.pause(true, !worked && waited-quietSince >= e.Pace.YieldAfter)
		case e.Idle == nil:
			e.sleep(min(max(waited/2, e.Pace.Nap), napGrowth*e.Pace.Nap))
		default:
			if e.pause(true, false); op.Running {
				e.sleep(idleNap)
			}
		}
		worked = false
		for polls := e.Pace.Polls; polls > 0 && op.Running; polls-- {
			worked = e.progress() || worked
		}
	}
}

// pause lets other goroutines at the engine, and the caller at its other work.
func (e *Engine) pause(idle, yield bool) {
	e.Unlock()
	defer e.Lock()
	if idle && e.Idle != nil {
		e.Idle()
	}
	if yield {
		e.Pace.Yield()
	}
}

// sleep waits for a completion. One goroutine sleeps on the endpoints, and any
// others wait for that one.
func (e *Engine) sleep(nap time.Duration) {
	if e.sleeping {
		e.woke.Wait()
		return
	}
	if e.stopped || !e.waiter.Arm() {
		return
	}
	e.sleeping = true
	e.Unlock()
	e.waiter.Sleep(nap)
	e.Lock()
	e.sleeping = false
	e.waiter.Disarm()
	e.woke.Broadcast()
}

func (e *Engine) timedOut() error {
	return fmt.Errorf("%w (WEFT_TIMEOUT is %v)", context.DeadlineExceeded, e.Timeout)
}

// ContextError returns why a context ended, with its cause if that says more.
func ContextError(ctx context.Context) error {
	if cause := context.Cause(ctx); !errors.Is(cause, ctx.Err()) {
		return fmt.Errorf("%w (%w)", ctx.Err(), cause)
	}
	return context.Cause(ctx)
}

// giveUp fails an operation whose caller will wait no longer.
func (e *Engine) giveUp(op *Operation, why error) {
	const shown = 8
	awaited := e.awaited(op.Channel)
	var names []string
	for _, p := range awaited[:min(len(awaited), shown)] {
		names = append(names, p.String())
	}
	if len(awaited) > shown {
		names = append(names, fmt.Sprintf("%d more", len(awaited)-shown))
	}
	if len(names) == 0 {
		_ = e.Abort(fmt.Errorf("%v: %w", op.Handler, why))
		return
	}
	_ = e.Abort(fmt.Errorf("%v gave up waiting for %s: %w", op.Handler, strings.Join(names, ", "), why))
}

// awaited returns the peers that a channel's operations are waiting for, by rank.
func (e *Engine) awaited(c *Channel) (peers []Peer) {
	expects := func(x expectation) bool { return x.op.Channel == c }
	receives := func(r *receive) bool { return r.op.Channel == c }
	sends := func(s *send) bool { return s.op.Channel == c }
	for _, t := range e.transports {
		for _, l := range t.links {
			if slices.ContainsFunc(l.expected, expects) || slices.ContainsFunc(slices.Concat(l.arriving, l.reads, l.replies), receives) ||
				slices.ContainsFunc(slices.Concat(l.sends, l.announced), sends) {
				peers = append(peers, l.Peer)
			}
		}
	}
	slices.SortFunc(peers, func(a, b Peer) int { return a.Rank - b.Rank })
	return peers
}
