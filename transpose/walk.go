package transpose

import (
	"github.com/weft-hpc/weft/internal/memory"
	"github.com/weft-hpc/weft/transpose/internal/kernel"
)

// A walk is the order in which this rank packs its cells.
//
// Mostly that is the stored order, which fills all slots at about the same rate.
// But very long rows, or a matrix that sweeps across its width, would fill one
// slot at a time, and all ranks would wait for the same receiver. The walk then
// splits: the cells that stay go on in the stored order, and each receiver gets a
// queue of the runs of cells that go there. With large cells, whose runs are cheap
// to find, it splits from the start.
//
// On a slow network it splits into two passes instead, each for some of the buckets, so
// that receivers can sort those while the others travel.
type walk struct {
	stored kernel.Position
	routes kernel.Routes // of the cells that move in the stored order
	filter kernel.Filter // of those that leave
	stop   int           // the cell that the stored order should have reached
	step   int           // how far stop moves in a round
	share  int           // the bytes in an even round

	runs       []run
	queues     []queue
	queued     kernel.Filter
	fillsSlots bool // each receiver has a queue of its own
	inPasses   bool // the queue waits for the stored order to end
}

// A run is consecutive cells. It links to the next run of its queue.
type run struct {
	at         kernel.Position
	stop, next int
}

// A queue is a list of runs.
type queue struct{ head, tail int }

const (
	noRun   = -1
	longRun = 32 << 10 // bytes; runs this long make rounds uneven
)

func (e *engine) startWalk() {
	w := &e.walk
	*w = walk{routes: kernel.Leaving | kernel.Staying, step: ceilDiv(e.in.cells.Len(), e.rounds), runs: w.runs[:0], queues: w.queues[:0]}
	for i := range e.peers {
		w.share += e.peers[i].out.left / e.rounds
	}
	if bytes := len(e.in.cells.Values); e.rounds > 1 && bytes > e.in.cells.Len()*largeCell {
		e.splitWalk(bytes/longRun + e.ranks)
	}
}

// advanceWalk packs a round's cells.
func (e *engine) advanceWalk() {
	w, k, cells := &e.walk, &e.kernel, e.in.cells.Len()
	w.stop = min(w.stop+w.step, cells)
	if k.Pack(&w.stored, w.stop, w.routes, w.filter); w.inPasses && w.stored.Cell < cells {
		return
	}
	for i := range w.queues {
		for q := &w.queues[i]; q.head != noRun; q.head = w.runs[q.head].next {
			r := &w.runs[q.head]
			if k.Pack(&r.at, r.stop, kernel.Leaving, w.queued); r.at.Cell < r.stop {
				break
			}
		}
	}
}

// finishWalk stages the cells that stay, if the last round has left any.
func (e *engine) finishWalk() {
	e.kernel.Pack(&e.walk.stored, e.in.cells.Len(), kernel.Staying, kernel.Filter{})
}

// splitIfUneven splits the walk after a round that got less than half its share,
// or once full slots have held the walk back by a round.
func (e *engine) splitIfUneven(packed int) {
	w, cells := &e.walk, e.in.cells.Len()
	if !w.isSplit() && w.stored.Cell < cells && (2*packed < w.share || w.stop-w.stored.Cell > w.step) {
		e.splitWalk((4*cells+len(e.in.cells.Values))/16/memory.SizeOf[run]() + 2*e.ranks)
	}
}

// splitWalk gives each receiver a queue, or all of them one if that would take
// more than so many runs.
func (e *engine) splitWalk(mostRuns int) {
	w := &e.walk
	w.routes, w.fillsSlots = kernel.Staying, true
	if e.kernel.Receiver == kernel.NoReceiver {
		if w.fillsSlots = e.queueRuns(mostRuns); w.fillsSlots {
			return
		}
	}
	e.queueTheRest()
}

// splitIntoPasses keeps the cells for three buckets in eight for a second pass. That
// is about long enough to sort the others. The pattern repeats along the width, so
// that every receiver has both kinds.
func (e *engine) splitIntoPasses() {
	w, k := &e.walk, &e.kernel
	if w.isSplit() || k.Shift == 0 || k.Band().Cell > 0 {
		return
	}
	eighth := uint32(1) << max(log2(e.in.width/e.ranks)-5, int(k.Shift))
	w.filter = kernel.Filter{Mask: 8*eighth - 1, Last: 5*eighth - 1}
	w.queued = kernel.Filter{Mask: 8*eighth - 1, First: 5 * eighth, Last: 8*eighth - 1}
	w.inPasses, w.step = true, ceilDiv(8*w.step, 5)
	e.queueTheRest()
}

func (w *walk) isSplit() bool { return len(w.queues) > 0 }

// queueTheRest makes one queue for all receivers.
func (e *engine) queueTheRest() {
	w := &e.walk
	w.runs, w.queues = append(w.runs[:0], run{w.stored, e.in.cells.Len(), noRun}), append(w.queues[:0], queue{})
}

func (e *engine) queueRuns(mostRuns int) bool {
	w := &e.walk
	for range e.ranks {
		w.queues = append(w.queues, queue{head: noRun})
	}
	for at := w.stored; at.Cell < e.in.cells.Len(); {
		if len(w.runs) > mostRuns {
			return false
		}
		start := at
		q := &w.queues[e.kernel.SkipRun(&at)]
		if q.head == noRun {
			q.head = len(w.runs)
		} else {
			w.runs[q.tail].next = len(w.runs)
		}
		q.tail = len(w.runs)
		w.runs = append(w.runs, run{start, at.Cell, noRun})
	}
	return true
}
