package verbs

import (
	"reflect"
	"testing"
	"time"

	"github.com/weft-hpc/weft/internal/shmem"
)

const (
	testQueues = 3
	testDepth  = 8
	patience   = 30 * time.Second

	testLoans, testLoanBytes = 2, 5000
)

type provider struct {
	open   func(Config) (Endpoint, error)
	shared bool // register memory from the allocator
	stream bool // a write completes before the peer has seen it
}

// lending returns the provider with loans allowed.
func (p provider) lending() provider {
	open := p.open
	p.open = func(config Config) (Endpoint, error) {
		config.Loans, config.LoanBytes = testLoans, testLoanBytes
		return open(config)
	}
	return p
}

// A side is one end of a connected queue pair, with some registered memory.
type side struct {
	Endpoint
	t      *testing.T
	waiter *Waiter
	queue  int
	link   Link
	mem    []byte
	region Region
	stream bool
}

func newSide(t *testing.T, p provider, queue int) *side {
	s := &side{t: t, waiter: NewWaiter(), queue: queue, stream: p.stream, mem: make([]byte, 128<<10)}
	t.Cleanup(s.waiter.Close)
	var err error
	if p.shared {
		s.mem, err = shmem.Alloc(len(s.mem))
		s.must(err)
		t.Cleanup(func() { s.must(shmem.Free(s.mem)) })
	}
	s.Endpoint, err = p.open(Config{Queues: testQueues, Spare: 1, SendDepth: testDepth, Notices: testDepth, Waiter: s.waiter})
	s.must(err)
	t.Cleanup(func() { s.must(s.Close()) })
	s.region = s.register(LocalWrite | RemoteRead | RemoteWrite)
	return s
}

func connectedPair(t *testing.T, p provider) (a, b *side) {
	a, b = newSide(t, p, 1), newSide(t, p, 2)
	join(a, b)
	return a, b
}

func join(a, b *side) {
	var err error
	a.link, err = a.Connect(a.queue, b.Address(b.queue))
	a.must(err)
	b.link, err = b.Connect(b.queue, a.Address(a.queue))
	b.must(err)
}

func (s *side) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *side) register(access Access) Region {
	region, err := s.Register(s.mem, access)
	s.must(err)
	return region
}

func (s *side) request(peer *side, op Op, local []byte, offset int) Request {
	return Request{
		Queue: s.queue, Op: op, Signaled: true, Local: local, LocalKey: s.region.LocalKey,
		Remote: peer.region.Base + uint64(offset), RemoteKey: peer.region.RemoteKey,
	}
}

func (s *side) post(batch ...Request) {
	s.t.Helper()
	s.must(s.Post(batch))
}

func (s *side) next() Completion {
	s.t.Helper()
	var into [1]Completion
	for deadline := time.Now().Add(patience); s.Poll(into[:]) == 0; {
		if time.Now().After(deadline) {
			s.t.Fatal("no completion came")
		}
		if s.waiter.Arm() {
			s.waiter.Sleep(patience)
			s.waiter.Disarm()
		}
	}
	return into[0]
}

func (s *side) expect(want Completion) {
	s.t.Helper()
	got := s.next()
	if got.Notice {
		got.ID = 0
	}
	if !reflect.DeepEqual(got, want) {
		s.t.Fatalf("got completion %+v, want %+v", got, want)
	}
}

func (s *side) expectFailure() {
	s.t.Helper()
	got := s.next()
	for s.stream && got.Err == nil && !got.Notice {
		got = s.next()
	}
	if got.Err == nil || got.Queue != s.queue {
		s.t.Fatalf("got completion %+v, want a failure of queue %d", got, s.queue)
	}
}
