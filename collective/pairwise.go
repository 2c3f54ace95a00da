package collective

// planPairwise plans an exchange with every other rank. The caller fills in
// each transfer's blocks.
func (op *operation) planPairwise(call call, terms uint64) {
	op.call, op.terms = call, terms
	op.doubling, op.steps, op.window = false, len(op.transfers)-1, op.comm.engine.settings.Window
}

// pairwisePartners gives each rank one sender and one receiver per step, so that
// no link is asked for more than another. Where the size allows, they are the same.
func pairwisePartners(rank, size, step int) (to, from int) {
	if size&(size-1) == 0 {
		return rank ^ (step + 1), rank ^ (step + 1)
	}
	return shifted(rank, size, step+1)
}

// shifted returns the ranks at a distance after and before rank, on a circle.
func shifted(rank, size, distance int) (after, before int) {
	if after = rank + distance; after >= size {
		after -= size
	}
	if before = rank - distance; before < 0 {
		before += size
	}
	return after, before
}
