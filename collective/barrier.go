package collective

import (
	"context"

	"github.com/weft-hpc/weft/collective/internal/schedule"
)

// Barrier returns once every rank has called it.
func (c *Comm) Barrier(ctx context.Context) error {
	if err := c.enter(); err != nil {
		return err
	}
	c.blocking.planBarrier(callBarrier)
	return c.runAndLeave(ctx, nil)
}

func (op *operation) planBarrier(call call) {
	op.reset(call, 0, nothing)
	if c := op.comm; c.flat() && !op.reusePlan(0) {
		schedule.Dissemination(op.plan, c.layout, c.rank)
	}
}
