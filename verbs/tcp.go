package verbs

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/internal/memory"
	"github.com/weft-hpc/weft/internal/socket"
)

// TCPConfig says where a TCP endpoint listens.
type TCPConfig struct {
	// Interfaces lists names, patterns such as ib*, and subnets, with commas
	// between. If it is empty, peers try all that the host has.
	Interfaces string
	// Ports is a port, or a range such as 50000-50099. If it is empty, any will do.
	Ports string
	// GiveUp bounds how long a dead host or a cut link goes unnoticed. 0 is 30 s.
	GiveUp time.Duration
}

const (
	maxTCPMessage = 1 << 30
	// A key is a generation above the index of a region.
	tcpRegionBits = 20
	tcpRegions    = 1 << tcpRegionBits
)

type tcpEndpoint struct {
	config   Config
	giveUp   time.Duration
	listener *socket.Listener
	address  []byte

	// mu keeps the owner apart from the listener and the background timer.
	mu          sync.Mutex
	closed      bool
	armed       bool
	epoll       int
	events      [64]unix.EpollEvent
	queues      []*tcpQueue
	active      []*tcpQueue // those in the epoll set
	completions []Completion
	regions     []tcpRegion
	freeRegions []uint32

	sender
	scratch []byte // for the lookahead
	background
}

// A tcpQueue is one connection.
type tcpQueue struct {
	index  int
	fd     int    // negative until the connection is made
	remote string // for errors
	link   Link
	broken bool
	// unusable is why an accepted connection was lost, kept until Connect.
	unusable error

	outbound
	inbound
	liveness
}

type tcpRegion struct {
	mem    []byte // nil where free
	key    uint32
	access Access
}

// OpenTCP opens an endpoint whose queues are TCP connections. It is [Extensible]
// and [Dialing]. Every write may be inline, and local keys are not needed.
//
// An address holds a secret that admits connections, so give it only to peers.
// Traffic is not encrypted.
//
// A write completes once its memory is free again, which may be before the peer
// has it or refuses it; Close waits for the peer's host to take what has
// completed. A peer's requests take effect in Poll or, if that is not called
// for a while, in the background.
func OpenTCP(tcp TCPConfig, config Config) (Endpoint, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	if _, err := config.Waiter.wakePipe(); err != nil {
		return nil, err
	}
	e := &tcpEndpoint{config: config, giveUp: tcp.GiveUp, scratch: make([]byte, lookahead)}
	if e.giveUp <= 0 {
		e.giveUp = 30 * time.Second
	}
	for range config.Queues {
		e.addQueue()
	}
	var err error
	if e.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return nil, os.NewSyscallError("epoll_create", err)
	}
	if e.listener, err = socket.Listen(socket.Config{Interfaces: tcp.Interfaces, Ports: tcp.Ports, Accept: e.accept}); err != nil {
		unix.Close(e.epoll)
		return nil, fmt.Errorf("cannot listen for TCP connections: %w", err)
	}
	e.address = e.listener.Address()
	config.Waiter.attach(e)
	e.startBackground()
	return e, nil
}

func (e *tcpEndpoint) addQueue() int {
	e.queues = append(e.queues, &tcpQueue{index: len(e.queues), fd: -1})
	return len(e.queues) - 1
}

func (e *tcpEndpoint) AddQueue() (int, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closed || len(e.queues) == e.config.Queues+e.config.Spare {
		return 0, errNoSpare
	}
	return e.addQueue(), nil
}

func (e *tcpEndpoint) Address(queue int) Address {
	return Address{Endpoint: e.address, Queue: uint32(queue)}
}

func (e *tcpEndpoint) Register(mem []byte, access Access) (Region, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	switch {
	case e.closed:
		return Region{}, errClosed
	case len(mem) == 0:
		return Region{}, errEmpty
	case len(e.freeRegions) > 0:
	case len(e.regions) == tcpRegions:
		return Region{}, fmt.Errorf("cannot register more than %d regions for TCP", tcpRegions)
	default:
		e.freeRegions = append(e.freeRegions, uint32(len(e.regions)))
		e.regions = append(e.regions, tcpRegion{})
	}
	index := e.freeRegions[len(e.freeRegions)-1]
	e.freeRegions = e.freeRegions[:len(e.freeRegions)-1]
	generation := e.regions[index].key>>tcpRegionBits%(1<<(32-tcpRegionBits)-1) + 1
	key := generation<<tcpRegionBits | index
	e.regions[index] = tcpRegion{mem, key, access}
	return Region{Base: memory.Address(mem), LocalKey: key, RemoteKey: key}, nil
}

// Deregister need not look for transfers that are under way: each checks its key
// whenever it resumes.
func (e *tcpEndpoint) Deregister(region Region) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	r := e.region(region.LocalKey)
	if r == nil {
		return errNoRegion
	}
	r.mem, e.freeRegions = nil, append(e.freeRegions, r.key%tcpRegions)
	return nil
}

func (e *tcpEndpoint) region(key uint32) *tcpRegion {
	if i := int(key % tcpRegions); i < len(e.regions) && e.regions[i].key == key && e.regions[i].mem != nil {
		return &e.regions[i]
	}
	return nil
}

// withdrawn reports whether memory that had a key has lost it. 0 is no key.
func (e *tcpEndpoint) withdrawn(key uint32) bool { return key != 0 && e.region(key) == nil }

// reach returns the memory that a peer's request aims at, if it may.
func (e *tcpEndpoint) reach(f *tcpFrame, right Access) (mem []byte, ok bool) {
	if f.size == 0 {
		return nil, true
	}
	r := e.region(f.key)
	if r == nil || r.access&right == 0 || !within(f.address, int(f.size), memory.Address(r.mem), len(r.mem)) {
		return nil, false
	}
	return r.mem[f.address-memory.Address(r.mem):][:f.size], true
}

func (e *tcpEndpoint) Poll(into []Completion) int {
	e.mu.Lock()
	e.polled = true
	if len(e.completions) == 0 && !e.closed {
		e.progress(true)
	}
	n := take(into, &e.completions)
	e.mu.Unlock()
	return n
}

// progress serves each socket that is ready. Only Poll may call the Placer.
func (e *tcpEndpoint) progress(polling bool) {
	e.serveSockets(polling)
	if !polling || len(e.completions) == 0 {
		e.reply()
	}
}

func (e *tcpEndpoint) serveSockets(polling bool) {
	if len(e.active) == 1 { // asking epoll first would only add a system call
		q := e.active[0]
		e.receive(q, polling)
		e.flush(q)
		return
	}
	for _, event := range e.events[:readyNow(e.epoll, e.events[:])] {
		q := e.queues[event.Fd]
		if event.Events != unix.EPOLLOUT {
			e.receive(q, polling)
		}
		e.flush(q)
	}
}

// fail breaks a queue. Its socket stays open until Close, as closing one with
// unread data would destroy what is on its way to the peer.
func (e *tcpEndpoint) fail(q *tcpQueue, err error) {
	if q.broken {
		return
	}
	if q.fd >= 0 {
		e.deactivate(q)
		_ = unix.Shutdown(q.fd, unix.SHUT_WR) // it may be reset already
		err = fmt.Errorf("TCP connection with %s: %w", q.remote, err)
	}
	q.broken, q.outbound, q.inbound = true, outbound{}, inbound{}
	e.completions = append(e.completions, Completion{Queue: q.index, Err: err})
}

func (e *tcpEndpoint) Close() error {
	e.mu.Lock()
	if e.closed {
		e.mu.Unlock()
		return nil
	}
	e.closed = true
	e.timer.Stop()
	e.config.Waiter.detach(e)
	errs := []error{e.linger()}
	for _, q := range e.queues {
		if q.fd >= 0 {
			_ = unix.Shutdown(q.fd, unix.SHUT_WR) // a forked child may hold the socket too
			errs = append(errs, unix.Close(q.fd))
		}
	}
	errs = append(errs, unix.Close(e.epoll))
	e.queues, e.active, e.asked, e.regions, e.completions = nil, nil, nil, nil, nil
	e.mu.Unlock()
	e.listener.Close()
	return errors.Join(errs...)
}

func (e *tcpEndpoint) arm() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.progress(false)
	e.armed = len(e.completions) == 0
	return e.armed
}

func (e *tcpEndpoint) disarm() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.armed = false
}

func (e *tcpEndpoint) watch(polled []unix.PollFd) []unix.PollFd {
	return append(polled, readable(e.epoll))
}

// wakeOwner follows work that was not the owner's, and may have taken the event
// that it sleeps for.
func (e *tcpEndpoint) wakeOwner() {
	if e.armed && len(e.completions) > 0 {
		e.config.Waiter.Wake()
	}
}
