package collective

import (
	"errors"

	"github.com/weft-hpc/weft/internal/shmem"
	"github.com/weft-hpc/weft/verbs"
)

// A transport is one way to reach peers: shared memory, or a set of rails.
type transport struct {
	geometry
	engine   *engine
	adapter  bool // it needs local memory registered, and registering is dear
	rails    []*rail
	briefMax int     // the longest block that is a single frame, wherever it lies
	near     int     // the rail for this rank's frames; reads use them all
	peers    []*peer // by queue

	arena     []byte
	inHeap    bool    // arena is Go's
	stagedFor []*peer // by staging slot; nil where free
	free      []int   // staging slots
	starved   []*peer // waiting for one

	regions []*region // registered until the caller says otherwise
	spare   []*region
}

const batchSize = 64

// A rail is an endpoint with the requests that are to be posted to it.
type rail struct {
	verbs.Endpoint
	transport *transport
	index     int
	arena     verbs.Region

	batched int
	batch   [batchSize]verbs.Request
	headers [batchSize]header // of inline frames
}

// open opens the rails and gives them the arena.
func (t *transport) open(rails int, openRail railOpener) (err error) {
	t.briefMax = min(t.piece, t.directMin-1)
	if size := t.arenaBytes(len(t.peers)); t.inHeap {
		t.arena = make([]byte, size)
	} else if t.arena, err = shmem.Alloc(size); err != nil {
		return err
	}
	t.engine.stats.BufferBytes += int64(len(t.arena) + t.loanBytes(len(t.peers)))
	config := verbs.Config{
		Queues: len(t.peers), SendDepth: t.sendDepth, Notices: t.notices(), Waiter: t.engine.waiter,
		Loans: t.loans, LoanBytes: t.piece,
	}
	for index := range rails {
		r := &rail{transport: t, index: index}
		if r.Endpoint, err = openRail(index, config); err != nil {
			return err
		}
		t.rails, t.engine.rails = append(t.rails, r), append(t.engine.rails, r)
		if r.arena, err = r.Register(t.arena, verbs.RemoteWrite); err != nil {
			return err
		}
	}
	t.stagedFor = make([]*peer, t.staging)
	for slot := range t.staging {
		t.free = append(t.free, slot)
	}
	for queue, p := range t.peers {
		p.queue, p.queues, p.credits = queue, make([]sendQueue, rails), t.slots
		p.inbox = t.arena[queue*t.inboxBytes():][:t.inboxBytes()]
	}
	return nil
}

func (t *transport) close() error {
	var errs []error
	for _, r := range t.rails {
		errs = append(errs, r.Close())
	}
	if t.arena != nil && !t.inHeap {
		errs = append(errs, shmem.Free(t.arena))
	}
	for _, p := range t.peers {
		p.inbox = nil
	}
	t.arena, t.regions = nil, nil
	return errors.Join(errs...)
}

// stage lends p a registered slot to send a frame from. If none is free, p is
// pumped once one is.
func (t *transport) stage(p *peer) (slot int, mem []byte) {
	if len(t.free) == 0 {
		if !p.starved {
			p.starved, t.starved = true, append(t.starved, p)
		}
		return 0, nil
	}
	slot, t.free = t.free[len(t.free)-1], t.free[:len(t.free)-1]
	t.stagedFor[slot] = p
	return slot, t.arena[len(t.peers)*t.inboxBytes()+slot*t.stride():][framePadding:t.stride()]
}

func (t *transport) unstage(slot int) {
	t.stagedFor[slot], t.free = nil, append(t.free, slot)
	for len(t.free) > 0 && len(t.starved) > 0 {
		p := pop(&t.starved)
		p.starved = false
		p.pump()
	}
}

// flush posts the rail's batch.
func (r *rail) flush() {
	batch := r.batch[:r.batched]
	r.batched = 0
	r.transport.engine.stats.WorkRequests += int64(len(batch))
	if err := r.Post(batch); err != nil {
		r.transport.engine.fail(err)
	}
	for i := range batch {
		batch[i].Local = nil // it may be the caller's, and large
	}
}

// pop removes the head of a short queue and keeps its capacity.
func pop[T any](queue *[]*T) *T {
	q := *queue
	head := q[0]
	if len(q) > 1 {
		copy(q, q[1:])
	}
	q[len(q)-1] = nil
	*queue = q[:len(q)-1]
	return head
}
