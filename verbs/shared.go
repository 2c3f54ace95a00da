package verbs

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/internal/memory"
	"github.com/weft-hpc/weft/internal/shmem"
)

type sharedEndpoint struct {
	config  Config
	self    sharedAddress
	address []byte
	mem     []byte // the control block and the inboxes; nil once closed
	control *control
	// The loan buffers have a file of their own, as a peer may still have one to read
	// after Close. It is nil if there are none.
	loanFile *shmem.File
	lenders  []*loanPool // with one that the last Poll lent
	queues   []sharedQueue
	next     int // the queue to poll first, so that none starves

	regions     [][]byte // by index; nil where free
	serial      uint64   // of the latest region; it starts at random, as the control block may be a reused one
	completions []Completion
}

type sharedQueue struct {
	inbox    []notice
	received uint32
	link     Link
	peer     *sharedPeer
	broken   bool
}

// OpenShared opens an endpoint whose peers are processes of the same user on
// this host. A request is a copy that Post makes itself: directly where the
// peer's region came from Weft's allocator, else through the kernel. Every
// write may be inline, and local keys are not needed.
func OpenShared(config Config) (Endpoint, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	wakePipe, err := config.Waiter.wakePipe()
	if err != nil {
		return nil, err
	}
	e := &sharedEndpoint{config: config, queues: make([]sharedQueue, config.Queues), serial: rand.Uint64() >> 1}
	e.self = sharedAddress{
		PID: int32(os.Getpid()), WakePipe: int32(wakePipe), Cookie: rand.Uint64() | 1,
		Queues: int32(config.Queues), Depth: 1 << bits.Len(uint(config.Notices-1)),
	}
	if e.mem, err = shmem.Alloc(e.self.size()); err != nil {
		return nil, err
	}
	place, _ := shmem.Locate(e.mem)
	e.self.Memory, e.self.Offset, e.self.Base = int32(place.Descriptor), place.Offset, memory.Address(e.mem)
	e.control = controlOf(e.mem)
	e.control.cookie = e.self.Cookie
	for i := range e.queues {
		e.queues[i].inbox = e.self.inbox(e.mem, i)
	}
	config.Waiter.attach(e)
	if err = e.openLoanFile(); err == nil {
		e.address, err = binary.Append(nil, binary.LittleEndian, e.self)
	}
	if err != nil {
		return nil, errors.Join(err, e.Close())
	}
	return e, nil
}

func (e *sharedEndpoint) openLoanFile() (err error) {
	if c := e.config; c.Queues == 0 || c.Loans == 0 || c.LoanBytes <= noticeRoom {
		return nil
	}
	e.self.Loans, e.self.LoanBytes = int32(e.config.Loans), int32(e.config.LoanBytes)
	if e.loanFile, err = shmem.NewFile(e.self.loanFileSize()); err == nil {
		e.self.LoanFile = int32(e.loanFile.Descriptor)
	}
	return err
}

func (e *sharedEndpoint) Register(mem []byte, access Access) (Region, error) {
	index := 0
	for index < len(e.regions) && e.regions[index] != nil {
		index++
	}
	switch {
	case e.mem == nil:
		return Region{}, errClosed
	case len(mem) == 0:
		return Region{}, errEmpty
	case index == sharedRegions:
		return Region{}, fmt.Errorf("cannot register more than %d regions of shared memory", sharedRegions)
	case index == len(e.regions):
		e.regions = append(e.regions, nil)
	}
	e.regions[index] = mem
	entry := &e.control.regions[index]
	entry.access, entry.base, entry.length, entry.offset = access, memory.Address(mem), len(mem), private
	if place, ok := shmem.Locate(mem); ok {
		entry.offset = place.Offset
	}
	e.serial++
	entry.key = uint32(1+e.serial%keyGenerations)<<regionBits | uint32(index)
	entry.serial.Store(e.serial)
	return Region{Base: entry.base, LocalKey: entry.key, RemoteKey: entry.key}, nil
}

func (e *sharedEndpoint) Deregister(region Region) error {
	index := region.LocalKey % sharedRegions
	if e.mem == nil || e.control.regions[index].key != region.LocalKey || e.control.regions[index].serial.Swap(0) == 0 {
		return errNoRegion
	}
	e.regions[index] = nil
	return nil
}

func (e *sharedEndpoint) Address(queue int) Address {
	return Address{Endpoint: e.address, Queue: uint32(queue)}
}

func (e *sharedEndpoint) Connect(queue int, remote Address) (Link, error) {
	if queue < 0 || queue >= len(e.queues) {
		return Link{}, errNoSuchQueue(queue)
	}
	q := &e.queues[queue]
	if q.peer != nil {
		return Link{}, fmt.Errorf("queue %d is connected already", queue)
	}
	peer, err := openSharedPeer(remote)
	if err != nil {
		return Link{}, err
	}
	if e.loanFile != nil {
		peer.loans.pair(e.self.loanBuffers(e.loanFile.Mem, queue), peer.address.loanBuffers(peer.loanFile, int(remote.Queue)))
	}
	q.peer, q.link = peer, Link{MaxInline: maxKernelCopy, MaxMessage: maxKernelCopy, ReachesPrivate: peer.probeKernelCopy()}
	return q.link, nil
}

func (e *sharedEndpoint) Post(batch []Request) error {
	for i := range batch {
		r := &batch[i]
		if uint(r.Queue) >= uint(len(e.queues)) {
			return errNoSuchQueue(r.Queue)
		}
		q := &e.queues[r.Queue]
		if r.Op == Notify && r.Inline && !r.Signaled && !q.broken && q.peer.carry(r) {
			continue
		}
		if err := r.check(&q.link); err != nil {
			return err
		}
		if q.broken {
			continue
		}
		err := q.peer.execute(r)
		if q.broken = err != nil; q.broken || r.Signaled {
			e.completions = append(e.completions, Completion{Queue: r.Queue, ID: r.ID, Err: err})
		}
	}
	return nil
}

// Poll takes one notice from each queue. Looking further would take from the
// sender the lines that it has claimed for its next.
func (e *sharedEndpoint) Poll(into []Completion) int {
	if len(e.lenders) > 0 {
		for _, s := range e.lenders {
			s.takeBack()
		}
		e.lenders = e.lenders[:0]
	}
	if len(e.completions) > 0 {
		return take(into, &e.completions)
	}
	n := 0
	for range e.queues {
		q := &e.queues[e.next]
		if arrived := q.arrived(); arrived != nil && n < len(into) {
			q.received++
			c := &into[n]
			c.Queue, c.Notice, c.Immediate, c.Lent, c.Err = e.next, true, arrived.immediate, nil, e.scatter(arrived)
			if arrived.carried&withLoanRef != 0 && c.Err == nil {
				c.Lent, c.Err = e.lend(q, arrived)
			}
			n++
		}
		if e.next++; e.next == len(e.queues) {
			e.next = 0
		}
		if n == len(into) {
			break
		}
	}
	return n
}

func (e *sharedEndpoint) Peek() (queues int) {
	for i := range e.queues {
		if e.queues[i].arrived() != nil {
			queues++
		}
	}
	return queues
}

func (q *sharedQueue) arrived() *notice {
	if n := &q.inbox[q.received&uint32(len(q.inbox)-1)]; n.number.Load() == q.received+1 {
		return n
	}
	return nil
}

// scatter puts the bytes that rode in a notice where their write aimed them.
func (e *sharedEndpoint) scatter(n *notice) error {
	c := n.carried
	if c.size() == 0 {
		return nil
	}
	if c.size() > noticeRoom || c.region() >= len(e.regions) || c.offset()+c.size() > len(e.regions[c.region()]) {
		return errAccess
	}
	copy(e.regions[c.region()][c.offset():], n.data[:c.size()])
	return nil
}

// lend returns the data in the loan buffer that came with a notice.
func (e *sharedEndpoint) lend(q *sharedQueue, n *notice) ([]byte, error) {
	if t := n.data[n.carried.size():]; q.peer != nil && len(t) >= len(loanRef{}) {
		if data := q.peer.loans.lend(loanRef(t)); data != nil {
			e.lenders = append(e.lenders, &q.peer.loans)
			return data, nil
		}
	}
	return nil, errAccess
}

func (e *sharedEndpoint) Close() error {
	if e.mem == nil {
		return nil
	}
	e.config.Waiter.detach(e)
	// A peer checks these after its read, and so learns if it raced with us.
	atomic.StoreUint64(&e.control.cookie, 0)
	for index := range e.regions {
		e.control.regions[index].serial.Store(0)
	}
	var errs []error
	for _, q := range e.queues {
		if q.peer != nil {
			errs = append(errs, q.peer.close())
		}
	}
	if e.loanFile != nil {
		errs = append(errs, e.loanFile.Close())
	}
	errs = append(errs, shmem.Free(e.mem))
	e.mem, e.control, e.queues, e.regions, e.completions = nil, nil, nil, nil, nil
	return errors.Join(errs...)
}

func (e *sharedEndpoint) arm() bool {
	e.control.sleeping.Store(1)
	return e.Peek() == 0 && len(e.completions) == 0
}

func (e *sharedEndpoint) disarm() { e.control.sleeping.Store(0) }

func (e *sharedEndpoint) watch(polled []unix.PollFd) []unix.PollFd { return polled }
