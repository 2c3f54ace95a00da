package collective

import (
	"context"
	"reflect"

	"github.com/weft-hpc/weft/collective/internal/link"
	"github.com/weft-hpc/weft/internal/fault"
	"github.com/weft-hpc/weft/internal/memory"
	"github.com/weft-hpc/weft/internal/pages"
)

// Exchange is [Alltoallv] for ranks that know only what they send: sendCounts[r]
// values to rank r, one block after another. It returns, in new slices, the
// blocks from all ranks in order, and the count of each.
func Exchange[T any](ctx context.Context, c *Comm, send []T, sendCounts []int) (recv []T, recvCounts []int, err error) {
	err = c.collective(func(op *operation) error {
		if err := c.job.plain(reflect.TypeFor[T]()); err != nil {
			return err
		}
		width := memory.SizeOf[T]()
		op.planBlocks(callExchange, uint64(width))
		if _, err := cut(op, sending, send, sendCounts, nil); err != nil { // before any peer allocates on its word
			return err
		}
		recvCounts = make([]int, c.Size())
		op.cutEvenly(memory.Bytes(sendCounts), memory.Bytes(recvCounts), memory.SizeOf[int]())
		op.argument = memory.Bytes(send)
		if err := op.run(ctx); err != nil {
			return err
		}

		total, err := op.sumCounts(recvCounts, width)
		if err != nil {
			return err
		}
		recv = pages.Make[T](total)
		op.planBlocks(callExchange, uint64(width))
		if _, err := cut(op, receiving, recv, recvCounts, nil); err != nil {
			return err
		} else if _, err := cut(op, sending, send, sendCounts, nil); err != nil {
			return err
		}
		return op.run(ctx)
	})
	if err != nil {
		return nil, nil, err
	}
	return recv, recvCounts, nil
}

// sumCounts adds up the counts of values that other ranks will send.
func (op *operation) sumCounts(counts []int, width int) (total int, err error) {
	for _, count := range counts {
		if count > link.MaxBlock/max(width, 1)-total {
			return 0, fault.Errorf(ErrArgument, "%v: the counts add up to more than memory can hold", op)
		}
		total += count
	}
	return total, nil
}
