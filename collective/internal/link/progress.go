package link

import "time"

// A progressTimer keeps requests moving while their callers compute. It does the
// job of a progress thread, but on a timer: a thread that slept on the endpoints
// would keep the rank's only core from its caller until the runtime noticed.
type progressTimer struct {
	timer   *time.Timer
	armed   bool
	monitor monitor
}

const (
	progressInterval = 500 * time.Microsecond
	// progressPolls is how many empty polls end a visit.
	progressPolls = 64
)

func (e *Engine) progressSoon() {
	t := &e.timer
	if len(e.active) == 0 {
		return
	}
	if len(e.active) == 1 || !t.armed { // else an older request's wait goes on
		t.monitor = e.newMonitor()
	}
	if t.timer == nil {
		t.timer = time.AfterFunc(progressInterval, e.progressInBackground)
	} else if !t.armed {
		t.timer.Reset(progressInterval)
	}
	t.armed = true
}

func (e *Engine) progressInBackground() {
	e.Lock()
	defer e.Unlock()
	for empty := 0; empty < progressPolls && len(e.active) > 0 && len(e.waiting) == 0; empty++ {
		if e.progress() {
			empty = 0
			e.Unlock() // the caller may want it back
			e.Lock()
		}
	}
	if len(e.active) > 0 {
		e.timer.monitor.check(e)
	}
	if e.timer.armed = len(e.active) > 0; e.timer.armed {
		e.timer.timer.Reset(progressInterval)
	}
}

func (t *progressTimer) stop() {
	if t.timer != nil {
		t.timer.Stop()
	}
}
