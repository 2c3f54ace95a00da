package transpose

import (
	"context"
	"time"

	"github.com/weft-hpc/weft/collective"
)

const (
	// pollInterval is how often a rank that works on cells lets its request progress.
	pollInterval = 40 * time.Microsecond
	// minRoundsToSortEarly keeps the uneven rounds between passes a small part of all.
	minRoundsToSortEarly = 16
	// minRoundsToJudge is enough to show an uneven walk, and the network's speed.
	minRoundsToJudge = 4
)

// A pipeline exchanges rounds over a network. While one travels, it unpacks the one
// before and packs a later one. If the network is slower than that, it goes on to
// sort the buckets that are complete, or to merge them with the band.
type pipeline struct {
	*engine
	ctx         context.Context
	round, last int
	request     *collective.Request // of the round; nil after the last, or an error
	arrived     bool
	err         error

	polled, started time.Time
	waited          time.Duration

	sortsEarly, triedPasses bool
	unchecked               int // buckets that may have become complete since they were last looked at
	ready                   int // leading buckets that are known to be complete
}

func (e *engine) exchangeOverlapped(ctx context.Context) error {
	p, s := pipeline{engine: e, ctx: ctx, last: e.rounds}, e.sorters(1)[0]
	p.sortsEarly = e.rounds >= minRoundsToSortEarly && e.kernel.Shift > 0
	e.kernel.Poll, s.Poll = p.poll, p.stepIfArrived
	defer func() { e.kernel.Poll, s.Poll = nil, nil }()

	e.pack(1)
	for p.start(); p.request != nil; {
		if p.poll(); p.arrived || !p.sortEarly(s) {
			p.step()
		}
	}
	return p.err
}

// start sends the round, and does the work that overlaps it.
func (p *pipeline) start() {
	b, out, in := p.seal(p.round), p.outbox(p.round), p.inbox(p.round)
	p.request, p.err = collective.StartAlltoallv(p.comm, out.bytes, b.sendCounts, b.sendDispls, in.bytes, b.recvCounts, b.recvDispls)
	if p.arrived = false; p.err != nil {
		return
	}
	if p.round > 0 {
		p.unpack(p.round - 1)
	}
	p.pack(p.round + 2)
	p.unchecked = p.ends.Len()
}

// step waits for the round, and starts the next.
func (p *pipeline) step() {
	before := time.Now()
	p.request, p.err = nil, p.request.Wait(p.ctx)
	if p.err != nil {
		return
	}
	p.waited += time.Since(before)
	p.considerPasses()
	p.readTrailers(p.round)
	if p.last, p.err = p.extend(p.ctx, p.round, p.last); p.err != nil {
		return
	}
	if p.round == p.last {
		p.unpack(p.round)
		return
	}
	p.round++
	p.start()
}

// considerPasses splits the walk into passes if that may pay. They cost a band a twentieth
// of its time, so it waits to find the network slow. Other matrices lose so little that they
// always split: each rank needs the others to, and few would judge the network alike.
func (p *pipeline) considerPasses() {
	if p.round == 0 { // it waits for the slowest rank's count, which says nothing of the network
		p.started, p.waited = time.Now(), 0
	}
	if !p.sortsEarly || p.triedPasses || p.round < minRoundsToJudge || p.round > p.rounds/2 {
		return
	}
	if p.triedPasses = !p.hasBand() || 4*p.waited > time.Since(p.started); p.triedPasses {
		p.splitIntoPasses()
	}
}

func (p *pipeline) poll() {
	if p.request != nil && !p.arrived && time.Since(p.polled) >= pollInterval {
		p.arrived, _ = p.request.Test() // Wait returns the error
		p.polled = time.Now()
	}
}

// stepIfArrived keeps the rounds going during a sort, which can outlast several.
func (p *pipeline) stepIfArrived() {
	if p.poll(); p.request != nil && p.arrived {
		p.step()
	}
}

// sortEarly does some work on buckets that are complete, and reports false if there is none.
func (p *pipeline) sortEarly(s *sorter) bool {
	if !p.sortsEarly {
		return false
	}
	if p.hasBand() {
		for p.ready < p.ends.Len() && p.isComplete(p.ready) {
			p.ready++
		}
		return p.merger.Step(p.ready)
	}
	for p.unchecked > 0 {
		if p.unchecked--; !p.sorted[p.unchecked] && p.isComplete(p.unchecked) {
			p.sortBucket(s, p.unchecked)
			return true
		}
	}
	return false
}

// isComplete reports whether every rank's cells for a bucket are staged.
func (e *engine) isComplete(bucket int) bool {
	sum := 0
	for i := range e.peers {
		in := &e.peers[i].inlet
		if in.IsFilling(bucket) {
			return false
		}
		sum += in.Cursors.At(bucket).Cell
	}
	return sum == e.finalSums[bucket]
}
