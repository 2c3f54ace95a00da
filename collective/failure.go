package collective

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/weft-hpc/weft/verbs"
)

// A departure is how a peer went. One peer can be seen to go in several ways;
// the later in this list tells more, and replaces an earlier.
type departure uint8

const (
	present     departure = iota
	unreachable           // a request to it failed
	ended                 // its process is gone
	failed                // its last words were an error
	closed                // its last words were none
)

// A peerError is another rank's failure, which is passed on as it stands.
type peerError struct{ error }

func (e peerError) Unwrap() error { return e.error }

// fail records the first error. The connections stay until settle, so it is safe
// in the midst of anything.
func (e *engine) fail(err error) {
	if e.err != nil || err == nil {
		return
	}
	if _, relayed := errors.AsType[peerError](err); relayed || e.stopped {
		e.err = err
	} else {
		e.err = fmt.Errorf("%v: %w", e.self, err)
	}
}

// settle tells the peers of the failure, and ends every operation with it.
func (e *engine) settle() {
	_ = e.stop() // what goes wrong now is a result of e.err
	for _, op := range e.active {
		op.running, op.err = false, e.err
	}
	e.active = nil
}

// abort fails the engine at once, and returns the error that stands.
func (e *engine) abort(err error) error {
	e.fail(err)
	e.settle()
	return e.err
}

func (p *peer) reachable() bool { return p.departure == present && p.link != verbs.Link{} }

func (p *peer) depart(how departure, reason error) {
	e := p.via.engine
	if p.departure == present {
		e.departed = append(e.departed, p)
	}
	if how > p.departure {
		p.departure, p.reason, e.troubled = how, reason, true
	}
}

// lose accounts for a broken queue, whose requests will never complete.
func (p *peer) lose(r *rail, err error) {
	p.depart(unreachable, errorf(ErrPeer, "cannot reach %v: %v", p, err))
	if r.index != p.via.near {
		return
	}
	for slot, holder := range p.via.stagedFor {
		if holder == p {
			p.via.unstage(slot)
		}
	}
}

func (p *peer) hearLastWords(words []byte) {
	if len(words) == 0 {
		p.depart(closed, errorf(ErrPeer, "%v closed its communicator before making this call", p))
		return
	}
	p.depart(failed, peerError{decodeError(words)})
	if p.credits < p.via.slots { // it left a frame unread, so that call is lost
		p.via.engine.fail(p.reason)
	}
}

// judge fails the engine if an operation needs a peer that has gone.
func (e *engine) judge() {
	e.troubled = false
	var needed error
	worst := present
	e.doom = nil
	for _, p := range e.departed {
		if p.departure != closed && p.departure > worst {
			worst, e.doom = p.departure, p.reason
		}
		if p.pending > 0 && needed == nil {
			needed = p.reason
		}
	}
	if needed != nil || slices.ContainsFunc(e.active, (*operation).unbalanced) {
		e.fail(cmp.Or(e.doom, needed))
	}
}
