package collective

import (
	"context"

	"github.com/weft-hpc/weft/internal/fault"
)

// A Request is an exchange that runs while its caller does other things, and can
// be started again once it is done.
//
// From Start until Wait returns or Test reports it done, the request owns its
// buffers: do not write those that it sends, or touch those that it fills. Counts,
// displacements and lists of blocks are read once, when it is made. A request
// that is not running needs no freeing.
type Request struct{ op operation }

// PrepareAlltoall returns an [Alltoall] that runs on each [Request.Start].
// Preparing does not communicate.
func PrepareAlltoall[T any](c *Comm, send, recv []T) (*Request, error) {
	return c.prepare(func(op *operation) error { return planAlltoall(op, send, recv) })
}

// PrepareAlltoallv returns an [Alltoallv] that runs on each [Request.Start].
func PrepareAlltoallv[T any](c *Comm, send []T, sendCounts, sendDispls []int, recv []T, recvCounts, recvDispls []int) (*Request, error) {
	return c.prepare(func(op *operation) error {
		return planAlltoallv(op, send, sendCounts, sendDispls, recv, recvCounts, recvDispls)
	})
}

// PrepareAlltoallw returns an [Alltoallw] that runs on each [Request.Start].
func PrepareAlltoallw(c *Comm, send, recv []Block) (*Request, error) {
	return c.prepare(func(op *operation) error { return op.planAlltoallw(send, recv) })
}

// StartAlltoall is [PrepareAlltoall], then [Request.Start].
func StartAlltoall[T any](c *Comm, send, recv []T) (*Request, error) {
	return started(PrepareAlltoall(c, send, recv))
}

// StartAlltoallv is [PrepareAlltoallv], then [Request.Start].
func StartAlltoallv[T any](c *Comm, send []T, sendCounts, sendDispls []int, recv []T, recvCounts, recvDispls []int) (*Request, error) {
	return started(PrepareAlltoallv(c, send, sendCounts, sendDispls, recv, recvCounts, recvDispls))
}

// StartAlltoallw is [PrepareAlltoallw], then [Request.Start].
func StartAlltoallw(c *Comm, send, recv []Block) (*Request, error) {
	return started(PrepareAlltoallw(c, send, recv))
}

func (c *Comm) prepare(plan func(*operation) error) (*Request, error) {
	if err := c.enter(); err != nil {
		return nil, err
	}
	r := new(Request)
	r.op.init(c)
	r.op.Background = true
	if err := c.leave(plan(&r.op)); err != nil {
		return nil, err
	}
	return r, nil
}

func started(r *Request, err error) (*Request, error) {
	if err == nil {
		err = r.Start()
	}
	if err != nil {
		return nil, err
	}
	return r, nil
}

var errNoRequest = fault.Errorf(ErrArgument, "the request is nil or was not prepared")

// Start begins the exchange. It is a collective call: all ranks start their
// requests, and call their blocking collectives, in the same order.
func (r *Request) Start() error {
	if r == nil || r.op.comm == nil {
		return errNoRequest
	}
	err := r.start()
	if j := r.op.comm.job; err != nil {
		j.Lock()
		defer j.Unlock()
		r.op.Err = err // for Wait and Test
	}
	return err
}

func (r *Request) start() (err error) {
	c := r.op.comm
	if err := c.enter(); err != nil {
		return err
	}
	err = errPanicked
	defer func() { err = c.leave(err) }()
	if r.op.Running {
		return fault.Errorf(ErrBusy, "started a request for %v that was still running", &r.op)
	}
	c.job.Counters.Collectives++
	r.op.start()
	return r.op.Err
}

// Test reports whether the exchange is done, without waiting. One that failed is
// done, with its error. WEFT_TIMEOUT counts from the first test after a start.
func (r *Request) Test() (done bool, err error) {
	if r == nil || r.op.comm == nil {
		return true, errNoRequest
	}
	j := r.op.comm.job
	j.Lock()
	defer j.Unlock()
	r.op.Test()
	return !r.op.Running, r.op.Err
}

// Wait returns when the exchange is done; at once, if it is not running.
// Requests may be waited for in any order, on any goroutine.
func (r *Request) Wait(ctx context.Context) error {
	if r == nil || r.op.comm == nil {
		return errNoRequest
	}
	j := r.op.comm.job
	j.Lock()
	defer j.Unlock()
	if ctx == nil {
		return j.Abort(errNilContext)
	}
	return r.op.Wait(ctx)
}
