package transpose

import "github.com/weft-hpc/weft/transpose/internal/kernel"

// splitIntoPasses keeps the cells for half of the buckets for a second pass, which is about
// long enough for the receivers to sort the first. The halves alternate along the width,
// so that every receiver has a part in both.
func (e *engine) splitIntoPasses() {
	w, period := &e.walk, 8<<max(log2(e.in.width/e.ranks)-5, int(e.kernel.Shift))
	w.passes = append(w.passes[:0], kernel.Periodic(period, 0, 8), kernel.Periodic(period, 8, 16))
	if !w.fillsSlots && !e.passesAreEven() {
		w.passes = append(w.passes[:0], kernel.Filter{})
		return
	}
	if w.step *= 2; !w.isSplit() {
		e.queueTheRest(1)
	}
	for i := range w.queues {
		w.queues[i].restart = w.queues[i].head
	}
}

// passesAreEven reports whether the passes take few more rounds than one would. Each
// lasts until the receiver with the largest part of its stream in it has had that.
func (e *engine) passesAreEven() bool {
	k, rounds := &e.kernel, 0
	for _, pass := range e.walk.passes {
		longest := 0
		for rank := range e.peers {
			first, buckets := k.Buckets(rank)
			var size kernel.Cursor
			for bucket := first; bucket < first+buckets; bucket++ {
				if pass.Selects(uint64(bucket-rank) << k.Shift) {
					size = size.Plus(e.sent.At(bucket))
				}
			}
			if room := e.peers[rank].out.room; room > 0 {
				longest = max(longest, k.RecordBytes(size)/room)
			}
		}
		rounds += longest
	}
	return 8*rounds <= 9*e.rounds
}
