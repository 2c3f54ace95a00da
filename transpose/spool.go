package transpose

import "github.com/weft-hpc/weft/transpose/internal/kernel"

const (
	idleCells  = 4096    // that a rank walks before it looks at the network again
	smallSpool = 1 << 20 // bytes; like the sort's scratch memory, this much is not held to a limit
)

// worthSpooling reports whether to spool so many bytes of records. A band is placed in
// the order of its rows, and passes that fine would each scan all cells for a few.
func (e *engine) worthSpooling(leaving int) bool {
	most := (e.in.cells.Len()*e.cellOverhead() + len(e.in.cells.Values)) / 3
	if limit := e.options.bufferLimit; limit > 0 {
		most = min(most, max(limit, smallSpool))
	}
	return e.sortsEarly() && e.hasBand() && leaving <= most
}

// startSpool sets the walk up for so many bytes of records.
//
// A receiver can place nothing until the rows within reach of its first are complete.
// Where the band crosses to the next rank, those get most cells, and from this rank's last
// rows. So while the network is slow, a quick pass for just those cells runs ahead.
func (e *engine) startSpool(leaving int) {
	period := max(e.in.width/e.ranks, 1)
	first := min(ceilDiv(16*(e.kernel.Reach()+2<<e.kernel.Shift), period), 8) // sixteenths
	e.walk.passes = append(e.walk.passes[:0], kernel.Periodic(period, 0, first), kernel.Periodic(period, first, 16))
	e.spool.Start(&e.kernel, e.sent)
	e.merger.Widen(leaving)
}

// packFromSpool gives every receiver its share of a round.
func (e *engine) packFromSpool(out *roundBuffer) {
	for rank, start := range e.blocks.sendDispls {
		block := out.bytes[start:][:e.peers[rank].out.share]
		n := e.spool.Read(rank, block)
		for n < len(block) && e.fillSpool(e.walk.step) {
			n += e.spool.Read(rank, block[n:])
		}
		out.sizes[rank] = n
	}
}

// fillSpool takes a step of the walk, and reports false if it is done.
func (e *engine) fillSpool(cells int) bool {
	w, k, start := &e.walk, &e.kernel, e.walk.stored.Cell
	stop := min(start+cells, e.in.cells.Len())
	if start < w.ahead.Cell {
		k.Pack(&w.stored, min(stop, w.ahead.Cell), w.routes, w.passes[1])
	} else {
		k.Pack(&w.stored, stop, w.routes, kernel.Filter{})
		w.ahead = w.stored
	}
	return w.stored.Cell > start
}

// walkAhead uses a wait for the network, and reports false if the walk is done.
func (e *engine) walkAhead() bool {
	w, start := &e.walk, e.walk.ahead.Cell
	e.kernel.Pack(&w.ahead, min(start+idleCells, e.in.cells.Len()), kernel.Leaving, w.passes[0])
	return w.ahead.Cell > start || e.fillSpool(idleCells)
}
