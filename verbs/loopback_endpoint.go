package verbs

import (
	"encoding/binary"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/internal/memory"
)

type loopEndpoint struct {
	fabric      *Loopback
	config      Config
	address     []byte
	queues      []*loopQueue
	regions     map[uint32]loopRegion // by local key; the remote key is its complement
	completions []loopCompletion
	lent        [][]byte // by the last Poll
	closed      bool
}

type loopQueue struct {
	owner    *loopEndpoint
	index    int
	peer     *loopQueue
	delayed  []loopRequest
	posted   uint32
	freed    uint32
	unpolled int // notices
	broken   bool
}

type loopRegion struct {
	mem    []byte
	access Access
}

type loopCompletion struct {
	Completion
	frees uint32 // once polled, the send slots up to this request
}

// Open adds an endpoint to the fabric.
func (f *Loopback) Open(config Config) (Endpoint, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	e := &loopEndpoint{fabric: f, config: config, queues: make([]*loopQueue, config.Queues), regions: map[uint32]loopRegion{}}
	for i := range e.queues {
		e.queues[i] = &loopQueue{owner: e, index: i}
	}
	config.Waiter.attach(e)
	f.mu.Lock()
	defer f.mu.Unlock()
	e.address = binary.LittleEndian.AppendUint32(nil, uint32(len(f.endpoints)))
	f.endpoints = append(f.endpoints, e)
	return e, nil
}

func (e *loopEndpoint) AddQueue() (int, error) {
	e.fabric.mu.Lock()
	defer e.fabric.mu.Unlock()
	queue := len(e.queues)
	if e.closed || queue == e.config.Queues+e.config.Spare {
		return 0, errNoSpare
	}
	e.queues = append(e.queues, &loopQueue{owner: e, index: queue})
	return queue, nil
}

func (e *loopEndpoint) Register(mem []byte, access Access) (Region, error) {
	f := e.fabric
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case e.closed:
		return Region{}, f.violate(errClosed)
	case len(mem) == 0:
		return Region{}, f.violate(errEmpty)
	case f.chance(f.schedule.RegisterFaults):
		return Region{}, fmt.Errorf("cannot register %d bytes: %w", len(mem), errInjected)
	}
	if access&RemoteWrite != 0 {
		access |= LocalWrite
	}
	// A key that has come round must not name a second region.
	for f.lastKey++; f.lastKey == 0 || e.regions[f.lastKey].mem != nil; {
		f.lastKey++
	}
	e.regions[f.lastKey] = loopRegion{mem, access}
	return Region{Base: memory.Address(mem), LocalKey: f.lastKey, RemoteKey: ^f.lastKey}, nil
}

func (e *loopEndpoint) Deregister(region Region) error {
	e.fabric.mu.Lock()
	defer e.fabric.mu.Unlock()
	if _, ok := e.regions[region.LocalKey]; !ok {
		return e.fabric.violate(errNoRegion)
	}
	delete(e.regions, region.LocalKey)
	return nil
}

// resolve returns the registered bytes at address, or nil if they are out of reach.
func (e *loopEndpoint) resolve(localKey uint32, address uint64, size int, right Access) []byte {
	r, ok := e.regions[localKey]
	if !ok || r.access&right != right || !within(address, size, memory.Address(r.mem), len(r.mem)) {
		return nil
	}
	return r.mem[address-memory.Address(r.mem):][:size]
}

func (e *loopEndpoint) Address(queue int) Address {
	return Address{Endpoint: e.address, Queue: uint32(queue)}
}

func (e *loopEndpoint) Connect(queue int, remote Address) (Link, error) {
	f := e.fabric
	f.mu.Lock()
	defer f.mu.Unlock()
	if e.closed || queue < 0 || queue >= len(e.queues) {
		return Link{}, f.violate(errNoSuchQueue(queue))
	}
	if e.queues[queue].peer != nil {
		return Link{}, f.violate(fmt.Errorf("queue %d is connected already", queue))
	}
	if len(remote.Endpoint) == 4 {
		id := int(binary.LittleEndian.Uint32(remote.Endpoint))
		if id < len(f.endpoints) && int(remote.Queue) < len(f.endpoints[id].queues) {
			e.queues[queue].peer = f.endpoints[id].queues[remote.Queue]
			return f.link, nil
		}
	}
	return Link{}, f.violate(errors.New("the address is not on this loopback fabric"))
}

func (e *loopEndpoint) Post(batch []Request) error {
	f := e.fabric
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, r := range batch {
		if e.closed || r.Queue < 0 || r.Queue >= len(e.queues) {
			return f.violate(errNoSuchQueue(r.Queue))
		}
		q, link := e.queues[r.Queue], f.link
		if q.peer == nil {
			link = Link{}
		}
		if err := r.check(&link); err != nil {
			return f.violate(err)
		}
		if int(q.posted-q.freed) == e.config.SendDepth {
			return f.violate(fmt.Errorf("the send queue of queue %d is full", r.Queue))
		}
		q.posted++
		f.submit(q, loopRequest{r, q.posted})
	}
	return nil
}

func (e *loopEndpoint) complete(c Completion, frees uint32) {
	if e.completions = append(e.completions, loopCompletion{c, frees}); len(e.completions) == 1 {
		e.config.Waiter.Wake()
	}
}

func (e *loopEndpoint) Poll(into []Completion) int {
	f := e.fabric
	f.mu.Lock()
	defer f.mu.Unlock()
	if e.closed {
		return 0
	}
	for _, data := range e.lent {
		spoil(data)
	}
	e.lent = nil
	if f.schedule.Seed != 0 && len(into) > 0 {
		f.advance()
		into = into[:1+f.random.IntN(len(into))]
	}
	n := min(len(into), len(e.completions))
	for i, c := range e.completions[:n] {
		if into[i] = c.Completion; c.Lent != nil {
			e.lent, into[i].Lent = append(e.lent, c.Lent), e.place(&c.Completion)
		}
		if q := e.queues[c.Queue]; c.Notice {
			q.unpolled--
		} else {
			q.freed = c.frees
		}
	}
	e.completions = e.completions[:copy(e.completions, e.completions[n:])]
	return n
}

// place lets the Placer, on a seed, move the data that a notice lends.
func (e *loopEndpoint) place(c *Completion) []byte {
	if placer := e.config.Placer; placer != nil && e.fabric.chance(0.5) {
		if placed := placer.Place(c.Queue, c.Immediate, len(c.Lent)); placed != nil {
			return placed[:copy(placed, c.Lent)]
		}
	}
	return c.Lent
}

func (e *loopEndpoint) Close() error {
	e.config.Waiter.detach(e)
	e.fabric.mu.Lock()
	defer e.fabric.mu.Unlock()
	e.closed, e.regions, e.completions = true, nil, nil
	return nil
}

func (e *loopEndpoint) arm() bool {
	e.fabric.mu.Lock()
	defer e.fabric.mu.Unlock()
	return len(e.completions) == 0 && len(e.fabric.busy) == 0
}

func (e *loopEndpoint) disarm() {}

func (e *loopEndpoint) watch(polled []unix.PollFd) []unix.PollFd { return polled }
