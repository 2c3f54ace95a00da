package transpose

import (
	"fmt"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/transpose/internal/kernel"
	"github.com/weft-hpc/weft/xcsr"
)

// An operation is named in messages.
type operation string

const (
	opTranspose operation = "Transpose"
	opViewSwap  operation = "ViewSwap"
)

// An input is a matrix with its value type erased. Both operations in both views
// do the same to the arrays, so the engine speaks as if it transposed rows.
type input struct {
	op         operation
	rows, cols int
	view       xcsr.View

	height, width int // the dimension that is divided among ranks, and the other
	first         int
	valueSize     int
	values        int
	rowCounts     []uint32
	cells         kernel.Cells
}

// An output is the arrays of this rank's result.
type output struct {
	rowCounts []uint32
	zeroed    bool // rowCounts is, so long series of empty rows are never touched and take no memory
	cells     kernel.Cells
}

// An engine is the part of a Transposer that does not depend on the value type.
// Its slices keep their capacity from call to call.
type engine struct {
	comm        *collective.Comm
	rank, ranks int
	overNetwork bool // bytes may move while the cores do other work
	oneShot     bool // no further call is expected
	options     options
	in          input
	out         output
	kernel      kernel.Kernel

	// Set by agree.
	hasCellCounts                       bool
	totalCells, totalValues, totalBytes int // over all ranks
	terms, reduced                      [5]uint64

	// Set by divide.
	from, onto xcsr.Partition
	spans      []span
	balancer   balancer

	// Set by chooseRecords, count and shareTallies.
	valuesPerCell int // in every cell, if not kernel.Counted
	ones          []uint32
	sent          kernel.Table // tallies for every rank's buckets
	kept          kernel.Table // the part of sent that is for the buckets here
	received      kernel.Table // from every rank, for the buckets here; layOut makes them cursors
	peers         []peer
	blocks        blockLayout

	// Set by layOut.
	ends      kernel.Table  // of each bucket's staged cells
	size      kernel.Cursor // of the result
	finalSums []int         // of each bucket's cursors, once it is complete
	sorted    []bool

	// Set by planRounds and exchange.
	rounds            int
	walk              walk
	spool             kernel.Spool
	memory            []byte // of all the buffers
	allocated         bool   // memory came from collective.Alloc
	buffers           [5]roundBuffer
	outboxes, inboxes []roundBuffer

	workers sortWorkers
	merger  kernel.Merger
}

// load takes the input and checks it against the options.
func (e *engine) load(in input) error {
	e.in, e.rank, e.ranks = in, e.comm.Rank(), e.comm.Size()
	e.overNetwork = e.comm.Transport() != "shm"
	if e.options.placement == placeGiven {
		if err := e.options.onto.Validate(in.width, e.ranks); err != nil {
			return fmt.Errorf("option Onto: %w", err)
		}
	}
	if !e.options.fromGiven {
		return nil
	}
	if err := e.options.from.Validate(in.height, e.ranks); err != nil {
		return fmt.Errorf("option From: %w", err)
	}
	first, count := e.options.from.Range(e.rank)
	if count != len(in.rowCounts) || count > 0 && first != in.first {
		return fmt.Errorf("%w: it holds %d %ss starting at %d, but option From gives it %d starting at %d",
			xcsr.ErrInvalid, len(in.rowCounts), in.view, in.first, count, first)
	}
	return nil
}

// cellOverhead returns the size of a cell of the result without its values.
func (e *engine) cellOverhead() int {
	size := 4
	if e.in.height > xcsr.NarrowLimit {
		size += 4
	}
	if e.hasCellCounts {
		size += 4
	}
	return size
}

// resultBytes returns about the size of this rank's result.
func (e *engine) resultBytes() int {
	return e.size.Cell*e.cellOverhead() + e.size.Value*e.kernel.ValueSize
}

// forgetMatrices drops every reference to the caller's memory.
func (e *engine) forgetMatrices() {
	e.in, e.out = input{}, output{}
	e.kernel.Forget()
	e.merger.Forget()
	clear(e.peers)
}

func ceilDiv(a, b int) int { return (a + b - 1) / b }
