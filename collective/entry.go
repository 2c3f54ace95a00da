package collective

import (
	"context"
	"errors"

	"github.com/weft-hpc/weft/internal/fault"
)

var (
	// A panic, as in the caller's idle function, must not leave the others waiting.
	errPanicked = errors.New("a collective call panicked")
	// The order of two such calls may differ between ranks, so neither can stand.
	errTwoCallers = fault.Errorf(ErrBusy, "two goroutines called collectives on one communicator at once")
)

// enter begins a collective call, and holds the job's lock until leave.
func (c *Comm) enter() error {
	if !c.joined() {
		return errNilComm
	}
	if !c.job.TryLock() {
		c.contenders.Add(1)
		c.job.Lock()
		c.contenders.Add(-1)
	}
	err := c.usable()
	if err == nil && !c.busy {
		c.busy = true
		return nil
	}
	if err == nil {
		err = c.job.Abort(errTwoCallers)
	}
	c.job.Unlock()
	return err
}

// leave ends a collective call. An error fails every rank, since the others
// would wait for this one.
func (c *Comm) leave(err error) error {
	if err == nil && c.contenders.Load() > 0 {
		err = errTwoCallers
	}
	if err != nil {
		err = c.job.Abort(err)
		c.blocking.forgetBuffers()
	}
	c.busy = false
	c.job.Unlock()
	return err
}

// collective makes a blocking call, whose body runs one or more operations.
func (c *Comm) collective(body func(op *operation) error) (err error) {
	if err := c.enter(); err != nil {
		return err
	}
	c.job.Counters.Collectives++
	err = errPanicked
	defer func() { err = c.leave(err) }()
	return body(&c.blocking)
}

// runAndLeave is the rest of a blocking call that has entered and planned one operation.
func (c *Comm) runAndLeave(ctx context.Context, planned error) (err error) {
	c.job.Counters.Collectives++
	err = errPanicked
	defer func() { err = c.leave(err) }()
	if planned != nil {
		return planned
	}
	return c.blocking.run(ctx)
}
