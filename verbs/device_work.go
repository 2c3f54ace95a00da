//go:build cgo && !noverbs

package verbs

// #include "ibv.h"
import "C"

import (
	"fmt"
	"runtime"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/internal/memory"
)

func (e *deviceEndpoint) Post(batch []Request) error {
	for part := range slices.Chunk(batch, len(e.requests)) {
		n := 0
		for i := range part {
			r := &part[i]
			if uint(r.Queue) >= uint(len(e.queues)) {
				return errNoSuchQueue(r.Queue)
			}
			if err := r.check(&e.queues[r.Queue].link); err != nil {
				return err
			}
			if !e.queues[r.Queue].broken {
				e.requests[n] = flatten(r)
				n++
			}
		}
		if err := errno(C.ibx_post(e.handle, &e.requests[0], C.int(n))); err != nil {
			return fmt.Errorf("cannot post to %v: %w", e, err)
		}
	}
	// C saw inline data by address alone. It is not on a stack, which could
	// have moved: whatever passes through an interface escapes.
	runtime.KeepAlive(batch)
	return nil
}

func flatten(r *Request) C.ibx_request {
	return C.ibx_request{
		id: C.uint64_t(r.ID), queue: C.uint32_t(r.Queue), op: C.uint8_t(r.Op),
		signaled: flag(r.Signaled), is_inline: flag(r.Inline), immediate: C.uint32_t(r.Immediate),
		head: C.uint64_t(memory.Address(r.Head)), head_size: C.uint32_t(len(r.Head)),
		local: C.uint64_t(memory.Address(r.Local)), local_size: C.uint32_t(len(r.Local)), local_key: C.uint32_t(r.LocalKey),
		remote: C.uint64_t(r.Remote), remote_key: C.uint32_t(r.RemoteKey),
	}
}

func (e *deviceEndpoint) Poll(into []Completion) int {
	if len(e.backlog) > 0 {
		return take(into, &e.backlog)
	}
	if e.handle == nil || len(into) == 0 {
		return 0
	}
	count := C.ibx_poll(e.handle, &e.polled[0], C.int(min(len(into), len(e.polled))))
	if count < 0 {
		into[0] = Completion{Queue: NoQueue, Err: fmt.Errorf("cannot poll %v: %w", e, errno(count))}
		return 1
	}
	n := 0
	for i := range e.polled[:count] {
		c := &e.polled[i]
		queue, known := e.queueOf[c.queue_number]
		switch {
		case !known:
			into[n] = Completion{Queue: NoQueue, Err: fmt.Errorf("%v completed work of unknown queue pair %d", e, c.queue_number)}
		case c.status == 0:
			into[n] = Completion{Queue: queue, Notice: c.notice != 0, Immediate: uint32(c.immediate), ID: uint64(c.id)}
		case e.queues[queue].broken:
			continue // flushed after the error that was reported
		default:
			e.queues[queue].broken = true
			into[n] = Completion{Queue: queue, Err: fmt.Errorf("%s (vendor error %#x) on %v, from %v to %v",
				C.GoString(C.ibx_status_text(c.status)), c.vendor_error, e, &e.self, &e.queues[queue].remote)}
		}
		n++
	}
	return n
}

// arm polls after asking for an event, which comes only for later completions.
func (e *deviceEndpoint) arm() bool {
	if err := errno(C.ibx_arm(e.handle)); err != nil {
		e.backlog = append(e.backlog, Completion{Queue: NoQueue, Err: fmt.Errorf("cannot wait on %v: %w", e, err)})
	}
	if len(e.backlog) == 0 {
		room := slices.Grow(e.backlog, len(e.polled))[:len(e.polled)]
		e.backlog = room[:e.Poll(room)]
	}
	return len(e.backlog) == 0
}

func (e *deviceEndpoint) disarm() {
	if fatal := C.ibx_drain_events(e.handle); fatal != nil {
		e.backlog = append(e.backlog, Completion{Queue: NoQueue,
			Err: fmt.Errorf("%v reported %q; check its cable and the kernel's log", e, C.GoString(fatal))})
	}
}

func (e *deviceEndpoint) watch(polled []unix.PollFd) []unix.PollFd {
	return append(polled, readable(int(e.port.channel_fd)), readable(int(e.port.async_fd)))
}
