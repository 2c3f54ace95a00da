package main

// #include "bridge.h"
import "C"

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/weft-hpc/weft/collective"
)

var requests table[request]

// A request is what a weft_request stands for.
type request struct {
	*collective.Request
	comm       *comm
	persistent bool
	inFlight   atomic.Bool
}

// issue returns a function that gives C a handle to a new request.
func (c *comm) issue(form C.int, out *C.uintptr_t) func(*collective.Request, error) error {
	return func(made *collective.Request, err error) error {
		if err == nil {
			r := &request{Request: made, comm: c, persistent: form == C.PERSISTENT}
			r.inFlight.Store(!r.persistent)
			*out = C.uintptr_t(requests.add(r))
		}
		return err
	}
}

func withRequest(h C.uintptr_t, body func(*request) error) (code C.int) {
	r := requests.find(handle(h))
	if r == nil {
		return badHandle("request")
	}
	defer guard(r.comm, &code)
	return status(body(r))
}

// withRequestAt is withRequest for the calls that take a NULL request as complete.
func withRequestAt(h *C.uintptr_t, body func(*request) error) C.int {
	if h == nil {
		return status(badArgument("the pointer to the request is NULL"))
	}
	if *h == 0 {
		return C.WEFT_SUCCESS
	}
	return withRequest(*h, body)
}

// complete notes the end of an exchange, with or without an error.
func (r *request) complete(h *C.uintptr_t) {
	r.inFlight.Store(false)
	if !r.persistent {
		releaseRequest(h)
	}
}

func releaseRequest(h *C.uintptr_t) {
	requests.remove(handle(*h))
	*h = 0
}

//export goStart
func goStart(h C.uintptr_t) C.int {
	return withRequest(h, func(r *request) error {
		if !r.persistent {
			return r.comm.refuse(badArgument("only a request from a weft_*_init call can be started"))
		}
		err := r.Start()
		if err == nil {
			r.inFlight.Store(true)
		}
		return err
	})
}

//export goTest
func goTest(h *C.uintptr_t, done *C.int) C.int {
	if done == nil {
		return status(badArgument("done is NULL"))
	}
	*done = 1
	return withRequestAt(h, func(r *request) error {
		if !r.inFlight.Load() {
			return nil
		}
		finished, err := r.Test()
		if finished {
			r.complete(h)
		} else {
			*done = 0
		}
		return err
	})
}

//export goWait
func goWait(h *C.uintptr_t) C.int {
	return withRequestAt(h, func(r *request) error {
		if !r.inFlight.Load() {
			return nil
		}
		err := r.Wait(context.Background())
		r.complete(h)
		return err
	})
}

//export goRequestFree
func goRequestFree(h *C.uintptr_t) C.int {
	return withRequestAt(h, func(r *request) error {
		if r.inFlight.Load() {
			return fmt.Errorf("%w: the request is in flight; call weft_wait first", collective.ErrBusy)
		}
		releaseRequest(h)
		return nil
	})
}
