package collective

import (
	"context"
	"reflect"

	"github.com/weft-hpc/weft/collective/internal/schedule"
	"github.com/weft-hpc/weft/internal/fault"
	"github.com/weft-hpc/weft/internal/memory"
)

// Bcast copies the root's buf to every other rank's, which is as long.
//
// Like every collective here it hears from all ranks, so that one that passes
// another root or length is an error everywhere.
func Bcast[T any](ctx context.Context, c *Comm, buf []T, root int) error {
	return c.collective(func(op *operation) error {
		if err := c.job.plain(reflect.TypeFor[T]()); err != nil {
			return err
		}
		if root < 0 || root >= c.Size() {
			return fault.Errorf(ErrArgument, "Bcast: the root is %d, but the ranks are 0 to %d", root, c.Size()-1)
		}
		op.planBcast(memory.Bytes(buf), root)
		return op.run(ctx)
	})
}

func (op *operation) planBcast(buf []byte, root int) {
	c, terms := op.comm, uint64(len(buf))<<16|uint64(root)
	op.reset(callBcast, terms, broadcast)
	op.buffers[schedule.Output] = buf
	switch {
	case !c.flat() && len(buf) <= schedule.MaxCarriedBcast:
		if c.rank == root {
			op.forAll = buf
		}
	case !op.reusePlan(terms):
		schedule.Bcast(op.plan, c.layout, c.rank, root, len(buf))
	}
}
