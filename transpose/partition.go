package transpose

import (
	"context"
	"fmt"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/internal/pages"
	"github.com/weft-hpc/weft/transpose/internal/kernel"
	"github.com/weft-hpc/weft/xcsr"
)

// maxRowsPerRank lets a row travel in 32 bits, counted from the start of its
// rank's first block.
const maxRowsPerRank = 1<<32 - 1<<kernel.MaxShift

// Offsets gathers the number of rows that each rank holds, for callers who do
// not yet know their first row or the total. Every rank must call it.
func Offsets(ctx context.Context, comm *collective.Comm, held int) (xcsr.Partition, error) {
	if comm == nil {
		return nil, fmt.Errorf("%w: the communicator is nil", collective.ErrArgument)
	}
	counts := make([]int, comm.Size())
	if err := collective.Allgather(ctx, comm, []int{held}, counts); err != nil {
		return nil, err
	}
	for rank, n := range counts {
		if n < 0 || n > maxRowsPerRank {
			return nil, fmt.Errorf("rank %d: %w: a rank holds 0 to %d rows, not %d", rank, xcsr.ErrInvalid, maxRowsPerRank, n)
		}
	}
	return xcsr.FromCounts(counts), nil
}

// A span is the rows that one rank holds.
type span struct{ first, count int }

// divide finds the partitions of the input and the result. Every rank sees the
// same facts here, so each returns the same error without being told.
func (e *engine) divide(ctx context.Context) error {
	if e.options.fromGiven {
		e.from = append(e.from[:0], e.options.from...)
	} else if err := e.gatherOffsets(ctx); err != nil {
		return err
	}
	if err := checkShares(e.from, "input", e.in.view); err != nil {
		return err
	}
	e.onto = pages.Resize(e.onto, e.ranks+1)
	switch placement := e.options.placement; {
	case placement == placeGiven:
		copy(e.onto, e.options.onto)
	case placement == placeDefault && e.in.width == e.in.height:
		copy(e.onto, e.from)
	case placement == placeByBytes && e.in.width/e.ranks <= maxRowsPerRank:
		if err := e.balanceBytes(ctx); err != nil {
			return err
		}
	default:
		for rank := range e.onto {
			e.onto[rank] = rank*(e.in.width/e.ranks) + min(rank, e.in.width%e.ranks)
		}
	}
	view := e.in.view
	if e.in.op == opViewSwap {
		view = view.Other()
	}
	return checkShares(e.onto, "result", view)
}

func (e *engine) gatherOffsets(ctx context.Context) error {
	e.spans = pages.Resize(e.spans, e.ranks+1)
	all, mine := e.spans[:e.ranks], e.spans[e.ranks:]
	mine[0] = span{e.in.first, len(e.in.rowCounts)}
	if err := collective.Allgather(ctx, e.comm, mine, all); err != nil {
		return err
	}
	e.from = append(e.from[:0], 0)
	for rank, held := range all {
		if held.count > 0 && held.first != e.from[rank] {
			return fmt.Errorf("rank %d: %w: its First is %d, but the ranks before it hold %d %ss",
				rank, xcsr.ErrInvalid, held.first, e.from[rank], e.in.view)
		}
		e.from = append(e.from, e.from[rank]+held.count)
	}
	if e.from.Total() != e.in.height {
		return fmt.Errorf("%w: the ranks hold %d %ss together, but the shape is %d x %d",
			xcsr.ErrInvalid, e.from.Total(), e.in.view, e.in.rows, e.in.cols)
	}
	return nil
}

func checkShares(p xcsr.Partition, of string, view xcsr.View) error {
	for rank := range p.Ranks() {
		if _, count := p.Range(rank); count > maxRowsPerRank {
			return fmt.Errorf("%w: rank %d would hold %d %ss of the %s, past the limit of %d; "+
				"use more ranks, or number the vertices densely", xcsr.ErrInvalid, rank, count, view, of, maxRowsPerRank)
		}
	}
	return nil
}
