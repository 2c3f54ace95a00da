package verbs

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"

	"github.com/weft-hpc/weft/internal/memory"
)

// A Schedule tells a loopback fabric how to misbehave. The zero Schedule runs
// each request as it is posted, within an EDR adapter's limits.
type Schedule struct {
	// Seed, unless zero, picks the limits, and delays and interleaves the
	// queues' requests. Goroutine scheduling varies a run further.
	Seed uint64
	// RequestFaults is the chance that a request fails and breaks its queue.
	RequestFaults float64
	// RegisterFaults is the chance that a registration is refused.
	RegisterFaults float64
}

// A Loopback is a fabric of software queue pairs inside one process. Its
// endpoints may be used from different goroutines.
type Loopback struct {
	schedule Schedule
	link     Link

	mu        sync.Mutex // guards the endpoints too
	random    *rand.Rand
	endpoints []*loopEndpoint
	busy      []*loopQueue // those with delayed requests
	lastKey   uint32
	violation error
}

var errInjected = errors.New("injected fault")

// NewLoopback returns a fabric with no endpoints.
func NewLoopback(schedule Schedule) *Loopback {
	f := &Loopback{
		schedule: schedule,
		link:     Link{MaxInline: 220, MaxMessage: 1 << 30, ReachesPrivate: true},
		random:   rand.New(rand.NewPCG(schedule.Seed, 0)),
	}
	if schedule.Seed != 0 {
		f.link.MaxInline = []int{0, 60, 220, 512}[f.random.IntN(4)]
		f.link.MaxMessage = []int{4 << 10, 40_000, 1 << 30}[f.random.IntN(3)]
	}
	return f
}

// Audit reports the first rule that a caller broke, or an endpoint left open.
func (f *Loopback) Audit() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.violation != nil {
		return f.violation
	}
	for id, e := range f.endpoints {
		if !e.closed {
			return fmt.Errorf("loopback endpoint %d is still open, with %d regions", id, len(e.regions))
		}
	}
	return nil
}

// violate records err for Audit, in case the caller swallows it.
func (f *Loopback) violate(err error) error {
	if f.violation == nil {
		f.violation = err
	}
	return err
}

func (f *Loopback) chance(p float64) bool { return p > 0 && f.random.Float64() < p }

// A loopRequest is a request in a send queue.
type loopRequest struct {
	Request
	number uint32 // the queue's count of requests, with this one
}

func (f *Loopback) submit(q *loopQueue, r loopRequest) {
	if f.schedule.Seed == 0 {
		f.execute(q, &r)
		return
	}
	if r.Inline {
		r.Head, r.Local = bytes.Clone(r.Head), bytes.Clone(r.Local)
	}
	if len(q.delayed) == 0 {
		f.busy = append(f.busy, q)
	}
	q.delayed = append(q.delayed, r)
	// An adapter works while its process computes. Here the peer stands in.
	q.peer.owner.config.Waiter.Wake()
}

// advance runs a few delayed requests, each the oldest of a random queue.
func (f *Loopback) advance() {
	for n := f.random.IntN(4); n > 0 && len(f.busy) > 0; n-- {
		i := f.random.IntN(len(f.busy))
		q := f.busy[i]
		f.execute(q, &q.delayed[0])
		if q.delayed = q.delayed[1:]; len(q.delayed) == 0 {
			f.busy[i] = f.busy[len(f.busy)-1]
			f.busy = f.busy[:len(f.busy)-1]
		}
	}
}

func (f *Loopback) execute(q *loopQueue, r *loopRequest) {
	if q.broken || q.owner.closed {
		return
	}
	var err error
	switch {
	case !f.chance(f.schedule.RequestFaults):
		err = f.transfer(q, &r.Request)
	case f.chance(0.5):
		err = errInjected
	default: // the data arrives, but its acknowledgement does not
		err = errors.Join(errInjected, f.transfer(q, &r.Request))
	}
	q.broken = err != nil
	if q.broken || r.Signaled {
		q.owner.complete(Completion{Queue: q.index, ID: r.ID, Err: err}, r.number)
	}
}

func (f *Loopback) transfer(q *loopQueue, r *Request) error {
	target := q.peer
	switch {
	case target.owner.closed:
		return errPeerClosed
	case target.peer != q:
		return errors.New("the peer's queue is not connected to this one")
	case target.broken:
		return errors.New("the peer's queue is broken")
	case r.Op == Notify && target.unpolled == target.owner.config.Notices:
		return f.violate(errors.New("receiver not ready: too many notices are waiting to be polled"))
	}
	var lent []byte
	if r.size() > 0 {
		localRight, remoteRight := Access(0), RemoteWrite
		if r.Op == Read {
			localRight, remoteRight = LocalWrite, RemoteRead
		}
		if !r.Inline && q.owner.resolve(r.LocalKey, memory.Address(r.Local), len(r.Local), localRight) == nil {
			return f.violate(errors.New("local protection error: the key, the range or the rights are wrong"))
		}
		remote := target.owner.resolve(^r.RemoteKey, r.Remote, r.size(), remoteRight)
		switch {
		case remote == nil:
			return f.violate(errAccess)
		case r.Op == Read:
			copy(r.Local, remote)
		case f.lends(r, &target.owner.config):
			lent = bytes.Clone(r.Local)
			spoil(remote[copy(remote, r.Head):])
		default:
			copy(remote[copy(remote, r.Head):], r.Local)
		}
	}
	if r.Op == Notify {
		target.unpolled++
		target.owner.complete(Completion{Queue: target.index, Notice: true, Immediate: r.Immediate, Lent: lent}, 0)
	}
	return nil
}

// lends decides, on a seed, whether a write is lent to its receiver.
func (f *Loopback) lends(r *Request, to *Config) bool {
	return f.schedule.Seed != 0 && r.Op == Notify && r.Inline && to.Loans > 0 &&
		0 < len(r.Local) && len(r.Local) <= to.LoanBytes && f.chance(0.5)
}

// spoil overwrites memory that a caller must not rely on.
func spoil(mem []byte) {
	for i := range mem {
		mem[i] = 0xdb
	}
}
