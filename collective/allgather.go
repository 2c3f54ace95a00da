package collective

import (
	"context"
	"reflect"

	"github.com/weft-hpc/weft/collective/internal/schedule"
	"github.com/weft-hpc/weft/internal/fault"
	"github.com/weft-hpc/weft/internal/memory"
	"github.com/weft-hpc/weft/internal/pages"
)

// Allgather gives every rank each rank's send, in rank order. All ranks send the
// same number of values, and recv holds exactly that many for each. Send may be
// this rank's own part of recv.
func Allgather[T any](ctx context.Context, c *Comm, send, recv []T) error {
	return c.collective(func(op *operation) error {
		if err := c.job.plain(reflect.TypeFor[T]()); err != nil {
			return err
		}
		if len(recv)%c.Size() != 0 || len(recv)/c.Size() != len(send) {
			return fault.Errorf(ErrArgument, "Allgather: room for %d values, but %d ranks send %d each", len(recv), c.Size(), len(send))
		}
		mine := memory.Bytes(send)
		op.planAllgather(callAllgather, uint64(len(mine)), mine, memory.Bytes(recv), nil)
		return op.run(ctx)
	})
}

// Allgatherv is [Allgather] for ranks that send different numbers of values. It
// returns, in new slices, all ranks' values in order, and the count of each rank's.
func Allgatherv[T any](ctx context.Context, c *Comm, send []T) (recv []T, counts []int, err error) {
	err = c.collective(func(op *operation) (err error) {
		if err = c.job.plain(reflect.TypeFor[T]()); err == nil {
			recv, counts, err = allgatherv(ctx, op, callAllgatherv, send)
		}
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	return recv, counts, nil
}

// allgatherv gathers the counts, and then the values.
func allgatherv[T any](ctx context.Context, op *operation, call call, send []T) (recv []T, counts []int, err error) {
	width := memory.SizeOf[T]()
	counts = make([]int, op.comm.Size())
	op.planAllgather(call, uint64(width), memory.Bytes([]int{len(send)}), memory.Bytes(counts), nil)
	op.argument = memory.Bytes(send)
	if err := op.run(ctx); err != nil {
		return nil, nil, err
	}
	total, err := op.sumCounts(counts, width)
	if err != nil {
		return nil, nil, err
	}
	starts := make([]int, len(counts)+1)
	for rank, count := range counts {
		starts[rank+1] = starts[rank] + count*width
	}
	recv = pages.Make[T](total)
	op.planAllgather(call, uint64(width), memory.Bytes(send), memory.Bytes(recv), starts)
	return recv, counts, op.run(ctx)
}

// planAllgather plans for parts that begin at starts or, if that is nil, are all as long as send.
func (op *operation) planAllgather(call call, terms uint64, send, recv []byte, starts []int) {
	c, longest := op.comm, 0
	op.reset(call, terms, parts)
	if op.starts, op.argument = starts, send; starts == nil {
		op.block, longest = len(send), len(send)
	}
	for rank := 1; rank < len(starts); rank++ {
		longest = max(longest, starts[rank]-starts[rank-1])
	}
	carried := !c.flat() && longest <= c.maxCarried
	if mine := recv[op.partStart(c.rank):][:len(send)]; carried || memory.Overlap(send, recv) {
		send = mine[:copy(mine, send)]
	}
	op.buffers[schedule.Input], op.buffers[schedule.Output] = send, recv
	if carried {
		op.forAll = send
		return
	}
	if !op.reusePlan(uint64(op.block)) || starts != nil {
		op.plan.Reset()
		schedule.Allgather(op.plan, c.layout, c.rank, op.partStart)
	}
	op.reserveScratch()
}

// partStart returns where a rank's part begins in the output.
func (op *operation) partStart(rank int) int {
	if op.block == varied {
		return op.starts[rank]
	}
	return rank * op.block
}
