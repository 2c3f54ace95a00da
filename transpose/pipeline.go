package transpose

import (
	"context"
	"time"

	"github.com/weft-hpc/weft/collective"
)

const (
	// pollInterval is how often a rank that works on cells lets its request progress.
	pollInterval = 80 * time.Microsecond
	// minRoundsToSortEarly keeps the uneven rounds between passes a small part of all.
	minRoundsToSortEarly = 16
	// splitRound is late enough for an uneven walk to have shown.
	splitRound = 4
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
	polled      time.Time

	unchecked int // buckets that may have become complete since they were last looked at
}

// sortsEarly reports whether to work on the result while its last cells travel.
func (e *engine) sortsEarly() bool {
	return e.overNetwork && e.kernel.Shift > 0 && (e.rounds >= minRoundsToSortEarly || e.rounds > 1 && e.hasBand())
}

func (e *engine) exchangeOverlapped(ctx context.Context) error {
	p, s := pipeline{engine: e, ctx: ctx, last: e.rounds}, e.sorters(1)[0]
	e.kernel.Poll, s.Poll = p.poll, p.stepIfArrived
	defer func() { e.kernel.Poll, s.Poll = nil, nil }()

	if e.hasBand() {
		if bucket := e.firstOwnBucket(); bucket > 0 {
			e.merger.Split(bucket)
		}
	}
	e.pack(1)
	for p.start(); p.request != nil; {
		if p.poll(); p.arrived || !p.sortEarly(s) {
			p.step()
		}
	}
	return p.err
}

// firstOwnBucket returns the start of the longest series of buckets that get no cells from
// other ranks. In a mesh that is all but the halo, which may be the first rows. It returns
// 0 if the series is too short to repay splitting the merger.
func (e *engine) firstOwnBucket() (first int) {
	var longest, length, staged int
	for bucket := range e.kept.Len() {
		if length++; e.ends.At(bucket).Cell-staged > e.kept.At(bucket).Cell {
			length = 0
		}
		if staged = e.ends.At(bucket).Cell; length > longest && 4*length >= e.kept.Len() {
			first, longest = bucket+1-length, length
		}
	}
	return first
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
	p.request, p.err = nil, p.request.Wait(p.ctx)
	if p.err != nil {
		return
	}
	if p.round == splitRound && p.sortsEarly() && !p.hasBand() {
		p.splitIntoPasses()
	}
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
	if !p.sortsEarly() {
		return false
	}
	if p.walk.spools && p.walkAhead() {
		return true
	}
	if p.hasBand() {
		return p.merger.Step(p.isComplete) || p.merger.TallyAhead()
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
