package link

import (
	"errors"
	"slices"

	"github.com/weft-hpc/weft/internal/regcache"
	"github.com/weft-hpc/weft/internal/shmem"
	"github.com/weft-hpc/weft/verbs"
)

// A TransportConfig is what a provider states about itself.
type TransportConfig struct {
	Geometry
	Rails    int
	NearRail int // carries the short blocks and all control frames
	Open     func(rail int, config verbs.Config) (verbs.Endpoint, error)

	LocalKeys  bool // a read lands only in registered memory
	Pins       bool // registering locks pages, and is dear
	Caches     bool // reused buffers stay registered, where the rails and the kernel allow
	FreeProbes bool // a keepalive costs nothing, and may be sent often
	SlowPolls  bool // a poll is a system call
	DearPosts  bool // the shortest message costs as much as copying many kilobytes
	HeapRings  bool // rings need not be in shareable memory
}

// A Transport is one way to reach peers: a set of rails of one provider.
type Transport struct {
	TransportConfig
	engine *Engine
	rails  []*rail
	links  []*Link // by queue
	queues int     // that the rails have
	arenas []*arena

	awaited bool // a block may be pending on some link
	skipped int  // polls, since the last

	staging   []byte   // in the first arena
	stagedFor []holder // by staging slot
	free      []int    // staging slots
	starved   []*Link  // waiting for one

	regions      []*region // registered until the caller says otherwise
	spareRegions pool[region]
	cache        *regcache.Cache // may be nil
	wholePages   bool            // see registrable
}

// A holder is the queue pair that a staging slot is being sent on.
type holder struct {
	link *Link
	rail int
}

const batchSize = 64

// A rail is an endpoint with the requests that are to be posted to it.
type rail struct {
	verbs.Endpoint
	peeker     verbs.Peeking // the endpoint, or nil
	transport  *Transport
	index      int
	stagingKey uint32
	slowPolls  bool // the transport's, one load nearer to the polling loop

	batched int
	batch   [batchSize]verbs.Request
	headers [batchSize]header // of inline frames
}

// OpenTransport opens the rails, with queues for so many links and room for spare more.
func (e *Engine) OpenTransport(config TransportConfig, queues, spare int) (_ *Transport, err error) {
	t := &Transport{TransportConfig: config, engine: e, queues: queues, stagedFor: make([]holder, config.Staging)}
	e.transports = append(e.transports, t)
	for slot := range t.Staging {
		t.free = append(t.free, slot)
	}
	endpoint := verbs.Config{
		Queues: queues, Spare: spare, SendDepth: t.SendDepth, Notices: t.Notices(), Waiter: e.waiter,
		Loans: t.Loans, LoanBytes: t.Piece, Placer: t,
	}
	for index := range config.Rails {
		r := &rail{transport: t, index: index, slowPolls: config.SlowPolls}
		if r.Endpoint, err = shrinkingCache(func() (verbs.Endpoint, error) { return config.Open(index, endpoint) }); err != nil {
			return nil, err
		}
		r.peeker, _ = r.Endpoint.(verbs.Peeking)
		t.rails, e.rails = append(t.rails, r), append(e.rails, r)
	}
	t.learnPinning()
	return t, nil
}

func (t *Transport) close() error {
	if t.cache != nil {
		t.cache.Close()
	}
	var errs []error
	for _, r := range t.rails {
		errs = append(errs, r.Close())
	}
	for _, a := range t.arenas {
		if !t.HeapRings {
			errs = append(errs, shmem.Free(a.mem))
		}
		a.mem = nil
	}
	for _, l := range t.links {
		if l.process != nil {
			l.process.Close()
		}
		l.inbox, l.outbox = inbox{}, outbox{} // they hold callers' buffers
	}
	t.staging, t.regions = nil, nil
	return errors.Join(errs...)
}

// maxSkippedPolls keeps credits and shutdowns coming in while no block is awaited.
const maxSkippedPolls = 32

// skipPoll saves most of the system calls of a rank that waits only for its neighbours.
func (t *Transport) skipPoll() bool {
	t.awaited = t.awaited && slices.ContainsFunc(t.links, func(l *Link) bool { return l.pending > 0 })
	if t.awaited || t.skipped == maxSkippedPolls {
		t.skipped = 0
		return false
	}
	t.skipped++
	return true
}

// stage lends l a registered slot to send a frame from. If none is free, l is
// pumped once one is.
func (t *Transport) stage(l *Link, rail int) (slot int, mem []byte) {
	if len(t.free) == 0 {
		if !l.starved {
			l.starved, t.starved = true, append(t.starved, l)
		}
		return 0, nil
	}
	slot, t.free = t.free[len(t.free)-1], t.free[:len(t.free)-1]
	t.stagedFor[slot] = holder{l, rail}
	return slot, t.staging[slot*stride(t.Piece):][framePadding:stride(t.Piece)]
}

func (t *Transport) unstage(slot int) {
	t.stagedFor[slot], t.free = holder{}, append(t.free, slot)
	for len(t.free) > 0 && len(t.starved) > 0 {
		l := remove(&t.starved, 0)
		l.starved = false
		l.pump()
	}
}

// flush posts the rail's batch.
func (r *rail) flush() {
	batch, e := r.batch[:r.batched], r.transport.engine
	r.batched = 0
	e.Counters.WorkRequests += int64(len(batch))
	if err := r.Post(batch); err != nil {
		e.fail(err)
	}
	for i := range batch {
		batch[i].Local = nil // it may be the caller's, and large
	}
}
