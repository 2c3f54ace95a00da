package transpose

import "github.com/weft-hpc/weft/transpose/internal/kernel"

// Where each pass ends, in sixteenths of the buckets. A pass is about long enough for
// the receivers to complete the one before.
var (
	sortPasses  = []int{8, 16}
	mergePasses = []int{5, 12, 16} // placing a band is most of a transpose
)

// splitIntoPasses keeps the cells for some buckets for later passes. The pattern repeats
// along the width, so that every receiver has a part in every pass. A band is placed
// in the order of its rows, so its pattern is as long as an even share of them.
func (e *engine) splitIntoPasses() {
	w, ends, period := &e.walk, mergePasses, max(e.in.width/e.ranks, 1)
	if !e.hasBand() {
		ends, period = sortPasses, 8<<max(log2(period)-5, int(e.kernel.Shift))
	}
	w.passes = append(w.passes[:0], kernel.Periodic(period, 0, ends[0]))
	for i, end := range ends[1:] {
		w.passes = append(w.passes, kernel.Periodic(period, ends[i], end))
	}
	if !w.fillsSlots && !e.passesAreEven() {
		w.passes = append(w.passes[:0], kernel.Filter{})
		return
	}
	if w.step = ceilDiv(16*w.step, ends[0]); !w.isSplit() {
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
