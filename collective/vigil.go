package collective

import (
	"time"

	"github.com/weft-hpc/weft/verbs"
)

// A vigil watches over the peers during one wait. Silence alone means nothing,
// as ranks compute for hours; so it asks the kernel about neighbours, and has
// each peer's adapter acknowledge a probe.
type vigil struct {
	began     time.Duration // since the engine's epoch
	nextLook  time.Duration // since began, like the rest
	nextProbe time.Duration
	doomed    time.Duration // when it first saw e.doom; 0 before
}

const (
	lookInterval = 200 * time.Millisecond
	// grace is how long a wait may go on after a peer has failed that it does
	// not need. Such a peer has usually finished this call and failed in the next.
	grace = time.Second
)

// WEFT_PEER_TIMEOUT is spent thus. The rest is slack: an adapter may take longer
// over a try than it was told.
func (e *engine) probeInterval() time.Duration { return e.settings.PeerTimeout / 8 }
func (e *engine) retryTime() time.Duration     { return e.settings.PeerTimeout / 2 }
func (e *engine) lastWordsTime() time.Duration { return min(e.settings.PeerTimeout/8, time.Second) }

func (e *engine) newVigil() vigil {
	return vigil{began: time.Since(e.epoch), nextLook: lookInterval, nextProbe: e.probeInterval()}
}

// keep does whatever is due, and returns how long the wait has lasted.
func (v *vigil) keep(e *engine) time.Duration {
	waited := time.Since(e.epoch) - v.began
	if waited < v.nextLook || e.stopped {
		return waited
	}
	v.nextLook = waited + lookInterval
	for _, p := range e.locals {
		if p.process != nil && p.departure < ended && p.process.Ended() {
			p.depart(ended, errorf(ErrPeer, "%v ended without closing its communicator: it was killed, crashed or exited", p))
		}
		if !p.via.adapter {
			p.probe()
		}
	}
	if waited >= v.nextProbe {
		v.nextProbe = waited + e.probeInterval()
		for _, p := range e.peers {
			p.probe()
		}
	}
	if e.doom != nil && v.doomed == 0 {
		v.doomed = waited
	} else if e.doom != nil && waited-v.doomed >= grace {
		e.fail(e.doom)
	}
	e.advance()
	return waited
}

// probe posts an empty write on each rail that has nothing else to acknowledge.
func (p *peer) probe() {
	if !p.reachable() {
		return
	}
	for i, r := range p.via.rails {
		if q := &p.queues[i]; q.signaled == q.retired && p.hasRoom(i) {
			p.request(r, verbs.Write, tagNone)
		}
	}
}
