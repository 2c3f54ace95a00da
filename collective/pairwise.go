package collective

// planPairwise plans an exchange with every other rank. The caller fills in
// each transfer's blocks.
func (op *operation) planPairwise(call call, terms uint64) {
	if op.pairwise == nil {
		op.pairwise = op.pairwiseSteps()
	}
	op.call, op.terms, op.steps, op.window = call, terms, op.pairwise, op.comm.engine.settings.Window
}

// pairwiseSteps gives each rank one sender and one receiver per step, so that no
// link is asked for more than another. Where the size allows, they are the same.
func (op *operation) pairwiseSteps() []step {
	rank, size := op.comm.rank, len(op.transfers)
	steps := make([]step, 0, size-1)
	for distance := 1; distance < size; distance++ {
		to, from := shifted(rank, size, distance)
		if size&(size-1) == 0 {
			to, from = rank^distance, rank^distance
		}
		steps = append(steps, step{&op.transfers[to], &op.transfers[from]})
	}
	return steps
}

// shifted returns the ranks at a distance after and before rank, on a circle.
func shifted(rank, size, distance int) (after, before int) {
	return (rank + distance) % size, (rank - distance + size) % size
}
