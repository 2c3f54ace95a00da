package verbs

import (
	"context"
	"errors"
	"fmt"
	"slices"
)

// An Endpoint is a set of queue pairs that share registered memory and one
// stream of completions.
type Endpoint interface {
	// Register lets requests reach mem until Deregister or Close.
	Register(mem []byte, access Access) (Region, error)
	// Deregister withdraws a region. A peer's later request to it fails.
	Deregister(region Region) error
	// Address returns what a peer needs to connect to the queue.
	Address(queue int) Address
	// Connect joins the queue to a peer's.
	Connect(queue int, remote Address) (Link, error)
	// Post starts the requests; those of one queue start in order. An error
	// means that the caller broke a rule, and any of them may have started.
	Post(batch []Request) error
	// Poll fills a prefix of into without waiting, and returns its length.
	Poll(into []Completion) int
	// Close drops unfinished requests and releases every region. Afterwards
	// the provider touches no registered memory.
	Close() error
}

// An Extensible endpoint can gain queues after it is opened. All but those of
// shared memory are.
type Extensible interface {
	// AddQueue creates one of [Config.Spare] further queues, and returns its number.
	AddQueue() (queue int, err error)
}

// A Peeking endpoint, which is shared memory's, can look for notices without taking them.
type Peeking interface {
	// Peek returns the number of queues that have a notice for the next Poll.
	Peek() int
}

// A Dialing endpoint, which is TCP's, may wait in Connect for the peer to answer.
type Dialing interface {
	// ConnectContext is Connect, but gives up when the context ends.
	ConnectContext(ctx context.Context, queue int, remote Address) (Link, error)
}

// Connect joins an endpoint's queue to a peer's, and waits no longer than the context lasts.
func Connect(ctx context.Context, e Endpoint, queue int, remote Address) (Link, error) {
	if dialing, ok := e.(Dialing); ok {
		return dialing.ConnectContext(ctx, queue, remote)
	}
	return e.Connect(queue, remote)
}

// A Pinning endpoint, which is an adapter's, registers pages and not addresses.
// If the program replaces them, as munmap and madvise do, a region keeps the old ones.
type Pinning interface {
	// RegisterAt is Register, but does not keep Go's collector from freeing the
	// memory. Any goroutine may deregister the region.
	RegisterAt(address uint64, size int, access Access) (Region, error)
	// Fork tells what a fork does to registered memory.
	Fork() ForkSafety
}

// ForkSafety is what becomes of an adapter's queues and regions when the process forks.
type ForkSafety uint8

const (
	// ForkCopies means that the kernel gives the child copies of pinned pages.
	ForkCopies ForkSafety = iota
	// ForkOmits means that a child lacks every page that a region touches. Register
	// whole pages only, or the child will miss whatever else is on them.
	ForkOmits
	// ForkBreaks means that the parent may lose its pages to the child, because it was
	// too late for libibverbs to omit them. After a fork, its endpoints fail.
	ForkBreaks
)

// Config sizes an endpoint.
type Config struct {
	Queues    int     // queue pairs, numbered from 0
	SendDepth int     // requests that one queue holds
	Notices   int     // notices that one queue can receive between polls
	Waiter    *Waiter // wakes when the endpoint may have a completion

	// Loans lets a provider keep so many buffers of LoanBytes for each queue, and
	// deliver data in them: see [Completion.Lent]. Both ends must give the same.
	Loans, LoanBytes int

	Spare int // queues that an [Extensible] endpoint has room to add

	Placer Placer // may be nil
}

// A Placer spares a caller the copy of data that it would move on as soon as it arrives.
// TCP's endpoints ask one, since they carry out a peer's writes themselves.
type Placer interface {
	// Place returns size bytes for the Local part of an inline Notify whose Head is in place,
	// or nil. They are the provider's until the notice, which has them as [Completion.Lent],
	// or until Close. Only Poll calls it, maybe before the caller has seen earlier completions,
	// and after a nil maybe again. It must not use the endpoint.
	Place(queue int, immediate uint32, size int) []byte
}

const maxLoan = 1 << 30

func (c Config) check() error {
	if c.Queues < 0 || c.Spare < 0 || c.SendDepth < 1 || c.Notices < 1 || c.Waiter == nil || c.Loans < 0 || c.LoanBytes < 0 || c.LoanBytes > maxLoan {
		return fmt.Errorf("an endpoint needs a waiter and positive depths, and loans of at most 1 GiB, not %+v", c)
	}
	return nil
}

// Access is a set of rights to a region. Reading it locally needs none.
type Access uint8

// The rights. RemoteWrite implies LocalWrite.
const (
	LocalWrite Access = 1 << iota // a Read may land in it
	RemoteRead
	RemoteWrite
)

// A Region is registered memory.
type Region struct {
	Base      uint64 // the address of its first byte, for a peer's requests
	LocalKey  uint32
	RemoteKey uint32
}

// An Address names one queue of an endpoint.
type Address struct {
	Endpoint []byte // the same for all its queues
	Queue    uint32
}

// A Link tells what a connected queue can do.
type Link struct {
	MaxInline  int // bytes in an inline request
	MaxMessage int // bytes in any request
	// ReachesPrivate is false where requests reach only memory from Weft's
	// allocator, because the kernel refuses process_vm_readv.
	ReachesPrivate bool
}

// An Op is what a request does.
type Op uint8

// The operations.
const (
	Write  Op = iota // copy local memory to the peer's
	Notify           // Write, then give the peer a notice: RDMA write with immediate data
	Read             // copy the peer's memory to local memory
)

// A Request is one work request. One of no bytes needs no keys.
type Request struct {
	Queue    int
	Op       Op
	Signaled bool // report its success too
	// Inline writes are copied during Post, so their memory needs no key.
	Inline    bool
	Immediate uint32 // for the notice
	ID        uint64 // for the completion; not all ones

	Head      []byte // sent before Local; inline only
	Local     []byte
	LocalKey  uint32
	RemoteKey uint32
	Remote    uint64
}

func (r *Request) size() int { return len(r.Head) + len(r.Local) }

// check applies the rules that a request can break by its shape alone.
func (r *Request) check(link *Link) error {
	switch {
	case link.MaxMessage == 0:
		return fmt.Errorf("queue %d is not connected", r.Queue)
	case r.Op > Read:
		return fmt.Errorf("unknown operation %d", r.Op)
	case r.size() > link.MaxMessage:
		return fmt.Errorf("a request of %d bytes is over the limit of %d", r.size(), link.MaxMessage)
	case r.Inline && (r.Op == Read || r.size() > link.MaxInline):
		return fmt.Errorf("only a write of up to %d bytes can be inline", link.MaxInline)
	case !r.Inline && len(r.Head) > 0:
		return errors.New("only an inline request can have a head")
	}
	return nil
}

// A Completion reports a signalled request, a peer's notice, or a failure.
type Completion struct {
	Queue     int    // NoQueue if the whole endpoint failed
	Notice    bool   // the data of a peer's Notify is in place
	Immediate uint32 // of a notice
	ID        uint64 // of a request
	Err       error  // if set, only Queue is valid

	// Lent, if not nil, is the Local part of an inline Notify, of which only the
	// Head was put in place. It is good until the next Poll. See [Config.Loans] and [Placer].
	Lent []byte
}

// NoQueue is the queue of a failure that is no one queue's.
const NoQueue = -1

var (
	errClosed     = errors.New("the endpoint is closed")
	errEmpty      = errors.New("cannot register no memory")
	errNoSpare    = errors.New("the endpoint has no room for another queue")
	errNoRegion   = errors.New("the region is not registered")
	errPeerClosed = errors.New("the peer's endpoint is closed")
	errAccess     = errors.New("remote access error: the key, the range or the rights are wrong")
)

func errNoSuchQueue(queue int) error { return fmt.Errorf("the endpoint has no queue %d", queue) }

// within reports whether size bytes at address lie in the range at base.
func within(address uint64, size int, base uint64, length int) bool {
	return size <= length && address-base <= uint64(length-size)
}

// take moves a prefix of a backlog of completions to into.
func take(into []Completion, backlog *[]Completion) int {
	n := copy(into, *backlog)
	*backlog = slices.Delete(*backlog, 0, n) // it clears the tail, which may refer to a caller's memory
	return n
}
