package transpose

import (
	"github.com/weft-hpc/weft/internal/memory"
	"github.com/weft-hpc/weft/transpose/internal/kernel"
)

// A walk is the order in which this rank packs its cells.
//
// Mostly that is the stored order, which fills all slots at about the same rate.
// But very long rows, or a matrix that sweeps across its width, would fill one
// slot at a time, and all ranks would queue for the same receiver. The walk then
// splits into a lane for each rank, made of the runs of cells that go there. With
// large cells, whose runs are cheap to find, it does so from the start.
type walk struct {
	runs    []run
	lanes   []lane
	settled bool // it will not split from now on
}

// A run is consecutive cells. It links to the next run of its lane.
type run struct {
	at         kernel.Position
	stop, next int
}

// A lane is a list of runs, and the most cells to take from it in a round.
type lane struct{ head, tail, quota int }

const (
	noRun   = -1
	longRun = 32 << 10 // bytes; runs this long make rounds uneven
)

func (e *engine) startWalk() {
	w, cells := &e.walk, e.in.cells.Len()
	w.runs = append(w.runs[:0], run{stop: cells, next: noRun})
	w.lanes = append(w.lanes[:0], lane{quota: ceilDiv(cells, e.rounds)})
	w.settled = false
	if bytes := len(e.in.cells.Values); e.rounds > 1 && bytes > cells*largeCell {
		e.splitWalk(bytes/longRun + e.ranks)
	}
}

// packRound packs a round's cells, and reports whether any are left.
func (e *engine) packRound() (more bool) {
	w := &e.walk
	before := w.runs[0].at
	for i := range w.lanes {
		more = e.packLane(&w.lanes[i]) || more
	}
	if after := w.runs[0].at; more && !w.settled &&
		3*(after.Cell-before.Cell) < w.lanes[0].quota &&
		3*(after.Byte-before.Byte) <= len(e.in.cells.Values)/e.rounds {
		w.settled = true
		e.splitWalk((4*e.in.cells.Len()+len(e.in.cells.Values))/16/memory.SizeOf[run]() + 2*e.ranks)
	}
	return more
}

func (e *engine) packLane(l *lane) (more bool) {
	for quota := l.quota; l.head != noRun; {
		r := &e.walk.runs[l.head]
		start := r.at.Cell
		if e.kernel.Pack(&r.at, min(r.stop, start+quota)); r.at.Cell < r.stop {
			return true
		}
		quota, l.head = quota-(r.stop-start), r.next
	}
	return false
}

// splitWalk gives each rank a lane, unless that takes more than so many runs.
func (e *engine) splitWalk(mostRuns int) {
	w := &e.walk
	whole, at := w.lanes[0], w.runs[0].at
	w.lanes = w.lanes[:0]
	for _, p := range e.peers {
		w.lanes = append(w.lanes, lane{head: noRun, quota: p.out.Cells})
	}
	w.lanes[e.rank].quota = ceilDiv(9*w.lanes[e.rank].quota, 8*e.rounds) // keeps pace with full slots

	for at.Cell < e.in.cells.Len() {
		if len(w.runs) > mostRuns {
			w.runs, w.lanes = w.runs[:1], append(w.lanes[:0], whole)
			return
		}
		start := at
		l := &w.lanes[e.kernel.SkipRun(&at)]
		if l.head == noRun {
			l.head = len(w.runs)
		} else {
			w.runs[l.tail].next = len(w.runs)
		}
		l.tail = len(w.runs)
		w.runs = append(w.runs, run{start, at.Cell, noRun})
	}
	w.settled = true
}
