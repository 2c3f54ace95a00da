package collective

import "context"

// Barrier returns once every rank has called it.
func (c *Comm) Barrier(ctx context.Context) error {
	return c.collective(func(op *operation) error {
		op.planDoubling(callBarrier, 0)
		return op.run(ctx, nil)
	})
}

// planDoubling plans steps in which a rank sends to the one 1, 2, 4, ... after
// it, each once it has heard in the step before. By the last it has heard, at
// some remove, from all. With empty blocks that is a dissemination barrier.
func (op *operation) planDoubling(call call, terms uint64) {
	for size := len(op.transfers); 1<<len(op.doubling) < size; {
		to, from := shifted(op.comm.rank, size, 1<<len(op.doubling))
		op.doubling = append(op.doubling, step{&op.transfers[to], &op.transfers[from]})
	}
	op.call, op.terms, op.steps, op.window = call, terms, op.doubling, 1
}
