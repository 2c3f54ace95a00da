package collective

import (
	"context"
	"reflect"

	"github.com/weft-hpc/weft/internal/memory"
)

// Allgather gives every rank each rank's send, in rank order. All ranks send the
// same number of values, and recv holds exactly that many for each. Send may be
// this rank's own part of recv.
func Allgather[T any](ctx context.Context, c *Comm, send, recv []T) error {
	return c.collective(func(op *operation) error {
		if err := c.engine.plain(reflect.TypeFor[T]()); err != nil {
			return err
		}
		if len(recv) != len(send)*c.Size() {
			return errorf(ErrArgument, "Allgather: room for %d values, but %d ranks send %d each", len(recv), c.Size(), len(send))
		}
		mine := memory.Bytes(send)
		return op.run(ctx, op.planAllgather(callAllgather, uint64(len(mine)), mine, memory.Bytes(recv)))
	})
}

func (op *operation) planAllgather(call call, terms uint64, send, recv []byte) error {
	if op.comm.prefersBruck(len(send)) {
		op.planBruckGather(call, terms, send, recv)
		return nil
	}
	op.planPairwise(call, terms)
	for rank := range op.transfers {
		op.transfers[rank].send, op.transfers[rank].recv = send, recv[rank*len(send):][:len(send)]
	}
	if memory.Overlap(send, recv) {
		return op.resolveAliases()
	}
	return nil
}
