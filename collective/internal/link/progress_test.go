package link

import (
	"testing"
	"time"
)

// The test makes the timer's visits itself.
func TestTimerLeavesProgressToACallerThatTests(t *testing.T) {
	a, b := pair(t, testTransport())
	receiver := start(b.world, b.receive(a, nil))
	b.timer = progressTimer{timer: time.NewTimer(time.Hour), rest: progressInterval, monitor: b.newMonitor()}
	b.rails[0].deaf = forever
	visitAfter := func(tests int) (polls int) {
		for range tests {
			receiver.Test()
		}
		before := b.rails[0].deaf
		b.Unlock()
		b.progressInBackground()
		b.Lock()
		return before - b.rails[0].deaf
	}
	for range 5 {
		if polls := visitAfter(int(longestRest / testInterval)); polls > 0 {
			t.Fatalf("a visit polled %d times beside the caller", polls)
		}
	}
	if b.timer.rest != longestRest {
		t.Errorf("visits are %v apart beside the caller", b.timer.rest)
	}
	if polls := visitAfter(1); polls == 0 || b.timer.rest != progressInterval {
		t.Errorf("once the caller seldom tests, visits make %d polls and are %v apart", polls, b.timer.rest)
	}
}
