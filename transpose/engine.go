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

// An engine is the part of a Transposer that does not depend on the value type.
// Its slices keep their capacity from call to call.
type engine struct {
	comm        *collective.Comm
	rank, ranks int
	options     options
	in          input
	kernel      kernel.Kernel

	// Set by agree.
	hasCellCounts          bool
	totalCells, totalBytes int // over all ranks
	ballot, outcome        [5]uint64

	// Set by divide.
	from, onto xcsr.Partition
	spans      []span
	balancer   balancer

	// Set by count and shareTallies.
	ones          []uint32
	uniform       bool
	valuesPerCell int            // in every cell, if not kernel.Counted
	sent          []kernel.Tally // for every rank's buckets
	received      []kernel.Tally // from every rank, for the buckets here
	peers         []peer
	blocks        blockLayout

	// Set by layOut.
	starts  []kernel.Cursor // of each bucket here, and the end of the last
	cursors []kernel.Cursor

	// Set by planRounds and exchange.
	rounds        int
	walk          walk
	outbox, inbox []byte
	outboxShared  bool // it came from collective.Alloc
	notices       []int

	team sortTeam
}

// A blockLayout is the counts and displacements of an Alltoallv.
type blockLayout struct{ sendCounts, sendDispls, recvCounts, recvDispls []int }

// load takes the input and checks it against the options.
func (e *engine) load(in input) error {
	e.in, e.rank, e.ranks = in, e.comm.Rank(), e.comm.Size()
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
	return e.kernel.Dst.Len()*e.cellOverhead() + len(e.kernel.Dst.Values)
}

// forgetMatrices drops every reference to the caller's memory.
func (e *engine) forgetMatrices() {
	k := &e.kernel
	e.in, k.Src, k.Dst, k.RowCounts = input{}, kernel.Cells{}, kernel.Cells{}, nil
	e.team.rowCounts = nil
	clear(k.Unsent)
	clear(e.peers)
}

func (e *engine) close() error {
	err := e.freeOutbox()
	*e = engine{comm: e.comm, options: e.options, kernel: kernel.Kernel{Use: e.kernel.Use}}
	return err
}

func ceilDiv(a, b int) int { return (a + b - 1) / b }
