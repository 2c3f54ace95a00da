package link

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/weft-hpc/weft/internal/fault"
)

// relayDelay is how much later, for each relay, a wait times out. So the ranks that
// wait for a late one directly time out first, and all get the error that names it.
const relayDelay = 100 * time.Millisecond

// A deadline is when one wait ends for lack of time.
type deadline struct {
	why error         // nil until the time is up
	at  time.Duration // since the wait began
}

func (op *Operation) timeoutDelay() time.Duration {
	return time.Duration(min(op.Relays, 2)) * relayDelay
}

// passed reports whether a wait that has lasted so long must be given up.
func (d *deadline) passed(ctx context.Context, op *Operation, waited time.Duration) bool {
	if e := op.Channel.engine; d.why == nil {
		if ctx.Err() != nil {
			d.why = ContextError(ctx)
		} else if e.Timeout > 0 && waited > e.Timeout {
			d.why = e.timedOut()
		}
		if d.at = waited; errors.Is(d.why, context.DeadlineExceeded) {
			d.at += op.timeoutDelay()
		}
	}
	return d.why != nil && waited >= d.at
}

// explain has another rank's error match this one's own reason, if that came first.
// The time may have run out during the sleep that the error ended.
func (d *deadline) explain(ctx context.Context, op *Operation, m *monitor) {
	if op.Err == nil {
		return
	}
	e := op.Channel.engine
	if d.passed(ctx, op, m.waited(e)); d.why != nil && !errors.Is(op.Err, d.why) {
		e.err = fault.Mark(d.why, e.err)
		op.Err = e.err
	}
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
	if op.Relays > 0 {
		names = append(names, "who may be waiting for others")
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
