package regcache

import (
	"math"
	"sync/atomic"
)

const logSize = 4096

// An eventLog is a ring of the latest ranges that lost their pages. The reader
// thread alone writes it, and never waits for room.
type eventLog struct {
	reads  atomic.Uint64 // odd from before an event is read until it is logged
	count  atomic.Uint64 // of events ever logged
	failed atomic.Uint64 // 1 once the reader has lost its descriptor
	delay  atomic.Int64  // see DelayReader
	ranges [logSize]struct{ start, end atomic.Uint64 }
}

// awaitReader waits until every event that has left the kernel is in the log, and
// reports false if that takes too long.
func (l *eventLog) awaitReader() bool {
	reads := l.reads.Load()
	return l.failed.Load() == 0 && (reads%2 == 0 || retry(func() bool { return l.reads.Load() != reads }))
}

// replay passes lose the events after the first seen, and returns the new count.
// Events that the ring has overwritten become the loss of all memory.
func (l *eventLog) replay(seen uint64, lose func(span)) uint64 {
	count := l.count.Load()
	for ; seen < count; seen++ {
		slot := &l.ranges[seen%logSize]
		lost := span{slot.start.Load(), slot.end.Load()}
		if l.count.Load()-seen >= logSize {
			lose(span{0, math.MaxUint64})
			break
		}
		lose(lost)
	}
	return count
}
