package collective

import (
	"errors"
	"io"
	"reflect"
	"sync"
	"time"

	"github.com/weft-hpc/weft/internal/settings"
	"github.com/weft-hpc/weft/verbs"
)

// An engine is a rank's connections, and the operations that run over them for
// all its communicators. Whoever holds mu drives it.
type engine struct {
	mu      sync.Mutex
	rails   []*rail // of all transports
	active  []*operation
	backlog []*peer // with frames that came before their operation
	stats   Stats

	err      error   // once set, every call fails
	stopped  bool    // the connections are gone
	departed []*peer // see failure.go
	troubled bool    // the departures have yet to be judged
	doom     error   // a peer has failed, though no operation has needed it yet

	pace     pace
	waiter   *verbs.Waiter
	waiting  int       // goroutines in a long wait
	sleeping bool      // one of them is in waiter.Sleep, without mu
	awake    sync.Cond // it no longer is
	tender   tender
	epoch    time.Time

	settings      settings.Settings
	options       options
	self          *peer
	peers         []*peer // by rank in the job, with self
	locals        []*peer // the others on this host
	transports    []*transport
	transportName string
	world         *Comm
	launcher      io.Closer // or nil
	lastCommID    uint32
	openParts     map[uint32]bool // the ids of split communicators

	lastPlain   reflect.Type
	plainTypes  map[reflect.Type]bool
	allocations map[*byte]*Registration

	completions [batchSize]verbs.Completion
}

func newEngine(s settings.Settings, o options) *engine {
	e := &engine{
		settings: s, options: o, waiter: verbs.NewWaiter(), epoch: time.Now(),
		openParts: map[uint32]bool{}, plainTypes: map[reflect.Type]bool{}, allocations: map[*byte]*Registration{},
	}
	e.awake.L = &e.mu
	return e
}

// progress polls each rail once and acts on what it finds. It reports whether
// anything happened.
func (e *engine) progress() bool {
	heard := false
	for _, r := range e.rails {
		completions := e.completions[:r.Poll(e.completions[:])]
		for i := range completions {
			e.handle(r, &completions[i])
			heard = true
		}
	}
	switch {
	case heard:
	case e.troubled: // only now is it certain that no more came from a departed peer
		e.judge()
	case !e.keepOwnBlocks() && e.err == nil:
		return false
	}
	e.advance()
	return true
}

func (e *engine) handle(r *rail, c *verbs.Completion) {
	if c.Queue == verbs.NoQueue {
		e.fail(c.Err)
		return
	}
	p := r.transport.peers[c.Queue]
	switch {
	case c.Err != nil:
		p.lose(r, c.Err)
	case c.Notice:
		p.noticed(c.Immediate, c.Lent)
	default:
		p.completed(r, c.ID)
	}
	if len(p.reads)+len(p.replies)+len(p.sends) > 0 || p.owesCredit() {
		p.pump()
	}
}

func (e *engine) keepOwnBlocks() bool {
	for _, op := range e.active {
		if op.keepOwn() {
			return true
		}
	}
	return false
}

// advance moves every operation on, posts what they ask for, and drops those
// that are done. Nothing may stay batched when mu is released.
func (e *engine) advance() {
	running := 0
	for _, op := range e.active {
		if e.err != nil || e.troubled || !op.advance() {
			e.active[running] = op
			running++
		}
	}
	for i := running; i < len(e.active); i++ {
		e.active[i] = nil
	}
	e.active = e.active[:running]
	e.flush()
	if e.sleeping {
		e.waiter.Wake() // what it sleeps for may have been consumed here
	}
	if e.err != nil {
		e.settle()
	}
}

func (e *engine) flush() {
	for _, r := range e.rails {
		if r.batched > 0 {
			r.flush()
		}
	}
}

// stop takes leave of the peers and closes the connections. After it, nothing
// touches a caller's buffers.
func (e *engine) stop() error {
	if e.stopped {
		return nil
	}
	e.stopped = true
	errs := []error{e.takeLeave()}
	for _, t := range e.transports {
		errs = append(errs, t.close())
	}
	for _, p := range e.locals {
		if p.process != nil {
			p.process.Close()
		}
	}
	e.rails, e.transports, e.backlog, e.stats.BufferBytes = nil, nil, nil, 0
	if e.tender.timer != nil {
		e.tender.timer.Stop()
	}
	e.waiter.Wake()
	return errors.Join(errs...)
}

func (e *engine) close() error {
	err := e.stop()
	e.fail(ErrClosed) // for a call that is between two operations
	for e.sleeping {
		e.awake.Wait()
	}
	e.waiter.Close()
	if e.launcher != nil {
		err = errors.Join(err, e.launcher.Close())
	}
	return err
}
