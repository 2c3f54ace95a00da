package collective

import "time"

// A tender keeps requests moving while their callers compute. It visits on a
// timer instead of sleeping on the endpoints: a thread that blocks in the kernel
// would keep the rank's only core from its caller until the runtime noticed.
type tender struct {
	timer *time.Timer
	due   bool
	vigil vigil
}

const (
	tendInterval = 500 * time.Microsecond
	// tendPolls is how many empty polls end a visit.
	tendPolls = 64
)

func (e *engine) tendSoon() {
	t := &e.tender
	if len(e.active) == 0 {
		return
	}
	if len(e.active) == 1 || !t.due { // else an older request's wait goes on
		t.vigil = e.newVigil()
	}
	if t.timer == nil {
		t.timer = time.AfterFunc(tendInterval, e.tend)
	} else if !t.due {
		t.timer.Reset(tendInterval)
	}
	t.due = true
}

func (e *engine) tend() {
	e.mu.Lock()
	defer e.mu.Unlock()
	for empty := 0; empty < tendPolls && len(e.active) > 0 && e.waiting == 0; empty++ {
		if e.progress() {
			empty = 0
			e.mu.Unlock() // the caller may want it back
			e.mu.Lock()
		}
	}
	if len(e.active) > 0 {
		e.tender.vigil.keep(e)
	}
	if e.tender.due = len(e.active) > 0; e.tender.due {
		e.tender.timer.Reset(tendInterval)
	}
}
