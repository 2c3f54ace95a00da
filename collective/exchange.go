package collective

import (
	"context"
	"reflect"

	"github.com/weft-hpc/weft/internal/memory"
	"github.com/weft-hpc/weft/internal/pages"
)

// Exchange is [Alltoallv] for ranks that know only what they send: sendCounts[r]
// values to rank r, one block after another. It returns, in new slices, the
// blocks from all ranks in order, and the count of each.
func Exchange[T any](ctx context.Context, c *Comm, send []T, sendCounts []int) (recv []T, recvCounts []int, err error) {
	return exchangeUnsized(ctx, c, callExchange, send, sendCounts)
}

// Allgatherv is [Allgather] for ranks that send different numbers of values. It
// returns, in new slices, all ranks' values in order, and the count of each rank's.
func Allgatherv[T any](ctx context.Context, c *Comm, send []T) (recv []T, counts []int, err error) {
	return exchangeUnsized(ctx, c, callAllgatherv, send, nil)
}

// exchangeUnsized exchanges the counts, then the values.
func exchangeUnsized[T any](ctx context.Context, c *Comm, call call, send []T, sendCounts []int) (recv []T, recvCounts []int, err error) {
	err = c.collective(func(op *operation) error {
		if err := c.engine.plain(reflect.TypeFor[T]()); err != nil {
			return err
		}
		terms, displs := uint64(memory.SizeOf[T]()), []int(nil)
		if call == callAllgatherv {
			sendCounts, displs = make([]int, c.Size()), make([]int, c.Size())
			for rank := range sendCounts {
				sendCounts[rank] = len(send)
			}
		}
		op.planPairwise(call, terms)
		if _, err := cut(op, sending, send, sendCounts, displs); err != nil { // before any peer allocates on its word
			return err
		}

		recvCounts = make([]int, c.Size())
		for rank := range op.transfers {
			t := &op.transfers[rank]
			t.send, t.recv = memory.Bytes(sendCounts[rank:rank+1]), memory.Bytes(recvCounts[rank:rank+1])
		}
		if err := op.run(ctx, nil); err != nil {
			return err
		}

		total := 0
		for _, count := range recvCounts {
			if count > maxBlockBytes/max(memory.SizeOf[T](), 1)-total {
				return errorf(ErrArgument, "%v: the counts add up to more than memory can hold", call)
			}
			total += count
		}
		recv = pages.Make[T](total)
		if _, err := cut(op, receiving, recv, recvCounts, nil); err != nil {
			return err
		}
		_, err := cut(op, sending, send, sendCounts, displs)
		return op.run(ctx, err)
	})
	if err != nil {
		return nil, nil, err
	}
	return recv, recvCounts, nil
}
