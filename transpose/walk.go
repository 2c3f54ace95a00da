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
// Between hosts, receivers should complete some buckets while the cells for others
// travel. So the walk makes two passes or, where few cells leave, fills a spool.
type walk struct {
	stored kernel.Position
	routes kernel.Routes // of the cells that move in the stored order
	stop   int           // the cell that the stored order should have reached
	step   int           // how far stop moves in a round
	share  int           // the bytes in an even round

	passes     []kernel.Filter // of the cells that leave
	runs       []run
	queues     []queue
	fillsSlots bool // each receiver has a queue of its own

	spools bool
	ahead  kernel.Position // of a spool's first pass
}

// A run is consecutive cells. It links to the next run of its queue.
type run struct {
	start      kernel.Position
	stop, next int
}

// A queue is a list of runs, which it goes through once in each pass.
type queue struct {
	head, restart place
	tail, pass    int
}

// A place is a position in a run.
type place struct {
	at  kernel.Position
	run int
}

const (
	noRun   = -1
	longRun = 32 << 10 // bytes; runs this long make rounds uneven
)

func (e *engine) startWalk() {
	w := &e.walk
	*w = walk{
		routes: kernel.Leaving | kernel.Staying, step: ceilDiv(e.in.cells.Len(), e.rounds),
		passes: append(w.passes[:0], kernel.Filter{}), runs: w.runs[:0], queues: w.queues[:0],
	}
	leaving := 0
	for i := range e.peers {
		leaving += e.peers[i].out.left
	}
	w.share, w.spools = leaving/e.rounds, e.worthSpooling(leaving)
	if bytes := len(e.in.cells.Values); w.spools {
		e.startSpool(leaving)
	} else if e.rounds > 1 && bytes > e.in.cells.Len()*largeCell {
		e.splitWalk(bytes/longRun + e.ranks)
	}
}

// advanceWalk packs a round's cells.
func (e *engine) advanceWalk() {
	w, k, cells := &e.walk, &e.kernel, e.in.cells.Len()
	w.stop = min(w.stop+w.step, cells)
	if k.Pack(&w.stored, w.stop, w.routes, w.passes[0]); w.routes&kernel.Leaving != 0 && w.stored.Cell < cells {
		return // the stored order is the first pass
	}
	for i := range w.queues {
		e.advanceQueue(&w.queues[i])
	}
}

// advanceQueue packs a queue's cells until a slot is full.
func (e *engine) advanceQueue(q *queue) {
	for w := &e.walk; q.pass < len(w.passes); q.head, q.pass = q.restart, q.pass+1 {
		for q.head.run != noRun {
			r := &w.runs[q.head.run]
			if e.kernel.Pack(&q.head.at, r.stop, kernel.Leaving, w.passes[q.pass]); q.head.at.Cell < r.stop {
				return
			}
			if q.head.run = r.next; r.next != noRun {
				q.head.at = w.runs[r.next].start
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
	e.queueTheRest(0)
}

func (w *walk) isSplit() bool { return len(w.queues) > 0 }

// queueTheRest makes one queue for all receivers, which begins with a pass.
func (e *engine) queueTheRest(pass int) {
	w := &e.walk
	w.runs = append(w.runs[:0], run{w.stored, e.in.cells.Len(), noRun})
	w.queues = append(w.queues[:0], queue{head: place{at: w.stored}, restart: place{run: noRun}, pass: pass})
}

func (e *engine) queueRuns(mostRuns int) bool {
	w := &e.walk
	for range e.ranks {
		w.queues = append(w.queues, queue{head: place{run: noRun}, restart: place{run: noRun}})
	}
	for at := w.stored; at.Cell < e.in.cells.Len(); {
		if len(w.runs) > mostRuns {
			return false
		}
		start := at
		q := &w.queues[e.kernel.SkipRun(&at)]
		if q.head.run == noRun {
			q.head = place{start, len(w.runs)}
		} else {
			w.runs[q.tail].next = len(w.runs)
		}
		q.tail = len(w.runs)
		w.runs = append(w.runs, run{start, at.Cell, noRun})
	}
	return true
}
