package collective

import (
	"context"
	"reflect"

	"github.com/weft-hpc/weft/internal/memory"
)

// oneRoundMax is the most that Bcast's root, or any rank in Allreduce, sends in
// all before two rounds of smaller blocks are better.
const oneRoundMax = 256 << 10

// Bcast copies the root's buf to every other rank's, which is as long.
//
// Like every collective here it hears from all ranks, so that one that passes
// another root or length is an error everywhere.
func Bcast[T any](ctx context.Context, c *Comm, buf []T, root int) error {
	return c.collective(func(op *operation) error {
		if err := c.engine.plain(reflect.TypeFor[T]()); err != nil {
			return err
		}
		if root < 0 || root >= c.Size() {
			return errorf(ErrArgument, "Bcast: the root is %d, but the ranks are 0 to %d", root, c.Size()-1)
		}
		return op.bcast(ctx, memory.Bytes(buf), root)
	})
}

// bcast scatters a long message, and the ranks then pass their shares around.
func (op *operation) bcast(ctx context.Context, buf []byte, root int) error {
	self, size := op.comm.rank, len(op.transfers)
	terms := uint64(len(buf))<<16 | uint64(root)
	if op.comm.prefersBruck(len(buf)) {
		all := grow(&op.comm.scratch, size*len(buf))
		err := op.run(ctx, op.planAllgather(callBcast, terms, buf, all))
		if err == nil && self != root {
			copy(buf, share(all, root, size))
		}
		return err
	}
	whole := size <= 2 || len(buf)*size <= oneRoundMax
	op.planPairwise(callBcast, terms)
	for rank := range op.transfers {
		block := buf
		if !whole {
			block = share(buf, rank, size)
		}
		if self == root && rank != root {
			op.transfers[rank].send = block
		} else if self != root && rank == self {
			op.transfers[root].recv = block
		}
	}
	if err := op.run(ctx, nil); err != nil || whole {
		return err
	}
	for rank := range op.transfers {
		if rank != self && rank != root {
			op.transfers[rank].send = share(buf, self, size)
		}
		if rank != self && self != root {
			op.transfers[rank].recv = share(buf, rank, size)
		}
	}
	return op.run(ctx, nil)
}

// share returns a rank's part of values that are divided evenly.
func share[T any](values []T, rank, size int) []T {
	return values[len(values)*rank/size : len(values)*(rank+1)/size]
}
