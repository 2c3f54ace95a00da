package collective

import (
	"context"
	"fmt"
	"runtime"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// A pace says how a rank waits. It polls in rounds: flat out at first, then
// yielding between them, and at last sleeping between them.
type pace struct {
	polls      int // in a round
	yieldAfter time.Duration
	sleepAfter time.Duration
	yield      func()

	sharesCores bool // with other processes of the job
}

var (
	// A yield can give a stray task a whole time slice, so a bound rank holds on.
	ownCore = pace{polls: 256, yieldAfter: 4 * time.Millisecond, sleepAfter: 10 * time.Millisecond, yield: yieldCore}
	// An unbound rank has cores enough, but may land on the awaited one's.
	anyCore = pace{polls: 256, yieldAfter: 50 * time.Microsecond, sleepAfter: 5 * time.Millisecond, yield: yieldCore}
	// With more ranks than cores, the one awaited may need this core.
	sharedCore = pace{polls: 1, sleepAfter: 2 * time.Millisecond, yield: yieldCore, sharesCores: true}
	// Under a CPU quota, yielding burns the time that others need.
	rationedCore = pace{polls: 1, sleepAfter: 10 * time.Microsecond, yield: yieldCore}
	inProcess    = pace{polls: 1, sleepAfter: 50 * time.Microsecond, yield: runtime.Gosched}
)

func yieldCore() { _, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) }

const (
	// A sleeper wakes to look at its context and its peers: at first after
	// minNap, then less often.
	minNap = 5 * time.Millisecond
	maxNap = 100 * time.Millisecond
	// idleNap is the longest that the caller's idle function goes without a call.
	idleNap = 100 * time.Microsecond
)

// await drives the engine until op is done. It may release mu meanwhile.
func (e *engine) await(ctx context.Context, op *operation) error {
	for polls := e.pace.polls; op.running; polls-- {
		if polls == 0 {
			e.linger(ctx, op)
			break
		}
		e.progress()
	}
	return op.err
}

// linger is the part of a wait that is long enough to read a clock.
func (e *engine) linger(ctx context.Context, op *operation) {
	e.waiting++
	vigil := e.newVigil()
	for worked, quietSince := true, time.Duration(0); op.running; {
		waited := vigil.keep(e)
		if worked {
			quietSince = waited
		}
		switch {
		case !op.running:
		case ctx.Err() != nil:
			e.giveUp(op, contextError(ctx))
		case e.settings.Timeout > 0 && waited > e.settings.Timeout:
			e.giveUp(op, fmt.Errorf("%w (WEFT_TIMEOUT is %v)", context.DeadlineExceeded, e.settings.Timeout))
		case waited-quietSince < e.pace.sleepAfter:
			e.pause(!worked && waited-quietSince >= e.pace.yieldAfter)
		case e.options.idle == nil:
			e.sleep(min(max(waited/2, minNap), maxNap))
		default:
			if e.pause(false); op.running {
				e.sleep(idleNap)
			}
		}
		worked = false
		for polls := e.pace.polls; polls > 0 && op.running; polls-- {
			worked = e.progress() || worked
		}
	}
	e.waiting--
}

// pause lets other goroutines at the engine, and the caller at its other work.
func (e *engine) pause(yield bool) {
	e.mu.Unlock()
	defer e.mu.Lock()
	if e.options.idle != nil {
		e.options.idle()
	}
	if yield {
		e.pace.yield()
	}
}

// sleep waits for a completion. One goroutine sleeps on the endpoints, and any
// others wait for that one.
func (e *engine) sleep(nap time.Duration) {
	if e.sleeping {
		e.awake.Wait()
		return
	}
	if e.stopped || !e.waiter.Arm() {
		return
	}
	e.sleeping = true
	e.mu.Unlock()
	e.waiter.Sleep(nap)
	e.mu.Lock()
	e.sleeping = false
	e.waiter.Disarm()
	e.awake.Broadcast()
}

// giveUp fails an operation whose caller will wait no longer.
func (e *engine) giveUp(op *operation, why error) {
	const shown = 8
	awaited := op.awaited()
	var names []string
	for _, p := range awaited[:min(len(awaited), shown)] {
		names = append(names, p.String())
	}
	if len(awaited) > shown {
		names = append(names, fmt.Sprintf("%d more", len(awaited)-shown))
	}
	if len(names) == 0 {
		_ = e.abort(fmt.Errorf("%v: %w", op.call, why))
		return
	}
	_ = e.abort(fmt.Errorf("%v gave up waiting for %s: %w", op.call, strings.Join(names, ", "), why))
}
