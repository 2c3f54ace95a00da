package verbs

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/weft-hpc/weft/internal/rig"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestLoopback(t *testing.T) {
	conform(t, func() provider { return provider{open: NewLoopback(Schedule{}).Open} })
}

func TestSeededLoopback(t *testing.T) {
	for seed := range uint64(6) {
		conform(t, func() provider { return provider{open: NewLoopback(Schedule{Seed: 1 + seed}).Open} })
	}
}

func TestShared(t *testing.T) {
	t.Run("allocated", func(t *testing.T) { conform(t, func() provider { return provider{open: OpenShared, shared: true} }) })
	t.Run("private", func(t *testing.T) {
		if testing.Short() {
			t.Skip("emulators have no process_vm_readv")
		}
		conform(t, func() provider { return provider{open: OpenShared} })
	})
}

func TestTCP(t *testing.T) { conform(t, func() provider { return localTCP }) }

func TestSoftRoCE(t *testing.T) { rig.RunVerbsTests(t) }

func openSoftRoCE(config Config) (Endpoint, error) {
	return OpenDevice(DeviceConfig{Device: "rxe0", Port: 1, GIDIndex: -1, GiveUp: 2 * time.Second}, config)
}

func TestVerbsConformance(t *testing.T) {
	rig.NeedGuest(t)
	conform(t, func() provider { return provider{open: openSoftRoCE} })
}

// conform runs the tests that every provider must pass.
func conform(t *testing.T, newProvider func() provider) {
	for name, test := range map[string]func(a, b *side){
		"every operation at every size":  testSizes,
		"inline data is copied by Post":  testInline,
		"notices arrive in order":        testOrder,
		"a notice wakes a sleeper":       testWakeUp,
		"a queue can be added":           testAddedQueue,
		"a closed peer fails a probe":    testClosedPeer,
		"a broken rule is an error":      testMisuse,
		"a wrong key is refused":         refuses(func(r *Request, _ *side) { r.RemoteKey ^= 0x5500 }),
		"a write past the end is too":    refuses(func(r *Request, b *side) { r.Remote += uint64(len(b.mem) - len(r.Local) + 1) }),
		"a read before the start is too": refuses(func(r *Request, _ *side) { r.Op, r.Remote = Read, r.Remote-1 }),
		"so is a withdrawn region":       refuses(func(_ *Request, b *side) { b.must(b.Deregister(b.region)) }),
		"so is a missing right":          refuses(func(r *Request, b *side) { r.RemoteKey = b.register(RemoteRead).RemoteKey }),
	} {
		t.Run(name, func(t *testing.T) { test(connectedPair(t, newProvider())) })
	}
	t.Run("data is lent or in place", func(t *testing.T) { testLoan(connectedPair(t, newProvider().lending())) })
}

func testSizes(a, b *side) {
	random := rand.NewChaCha8([32]byte{})
	for _, size := range []int{0, 1, 47, 48, 49, 220, 221, 4096, 4097, 100_001} {
		for _, op := range []Op{Write, Notify, Read} {
			size := min(size, a.link.MaxMessage)
			_, _ = random.Read(a.mem)
			_, _ = random.Read(b.mem)
			wantA, wantB := bytes.Clone(a.mem), bytes.Clone(b.mem)
			if op == Read {
				copy(wantA[3:][:size], b.mem[5:])
			} else {
				copy(wantB[5:][:size], a.mem[3:])
			}
			r := a.request(b, op, a.mem[3:][:size], 5)
			r.ID, r.Immediate = uint64(size)<<33, 0x01020304
			a.post(r)
			a.expect(Completion{Queue: a.queue, ID: r.ID})
			if op == Write && a.stream { // a later notice shows that it has arrived
				a.post(Request{Queue: a.queue, Op: Notify, Immediate: r.Immediate})
			}
			if op == Notify || op == Write && a.stream {
				b.expect(Completion{Queue: b.queue, Notice: true, Immediate: r.Immediate})
			}
			if !bytes.Equal(a.mem, wantA) || !bytes.Equal(b.mem, wantB) {
				a.t.Fatalf("operation %d of %d bytes left the wrong memory", op, size)
			}
		}
	}
}

func testInline(a, b *side) {
	for _, size := range []int{1, 24, 48, 49, 200} {
		for _, head := range []int{0, 24, 60} {
			data := bytes.Repeat([]byte{byte(size), byte(head), 7}, size)[:min(size, a.link.MaxInline)]
			want, head := bytes.Clone(data), min(head, len(data))
			r := a.request(b, Notify, data[head:], 8)
			r.Inline, r.Head, r.LocalKey, r.Signaled = true, data[:head], 0, true
			a.post(r)
			clear(data)
			a.expect(Completion{Queue: a.queue})
			b.expect(Completion{Queue: b.queue, Notice: true})
			if got := b.mem[8:][:len(want)]; !bytes.Equal(got, want) {
				a.t.Fatalf("%d bytes with a head of %d: got %v", size, head, got)
			}
		}
	}
}

func testLoan(a, b *side) {
	random := rand.NewChaCha8([32]byte{})
	for i, size := range slices.Repeat([]int{30, 200, 3000, testLoanBytes, testLoanBytes + 25, 1}, 5) {
		want := make([]byte, min(size, a.link.MaxInline))
		_, _ = random.Read(want)
		head := min(24, len(want))
		r := a.request(b, Notify, want[head:], 8)
		r.Inline, r.Head = true, want[:head]
		a.post(r)
		a.expect(Completion{Queue: a.queue})
		lent := b.next().Lent
		if got := slices.Concat(b.mem[8:][:len(want)-len(lent)], lent); !bytes.Equal(got, want) || lent != nil && len(lent) != len(r.Local) {
			a.t.Fatalf("%d bytes, of which %d were lent, arrived wrong", len(want), len(lent))
		}
		if i%4 == 0 {
			a, b = b, a
		}
	}
}

// Several laps, so that send slots and receives must be recycled.
func testAddedQueue(a, b *side) {
	for _, s := range []*side{a, b} {
		extensible, ok := s.Endpoint.(Extensible)
		if _, shared := s.Endpoint.(*sharedEndpoint); ok == shared {
			s.t.Fatalf("%T is extensible: %v", s.Endpoint, ok)
		} else if shared {
			return
		}
		var err error
		s.queue, err = extensible.AddQueue()
		s.must(err)
		if _, err := extensible.AddQueue(); err == nil || s.queue != testQueues {
			s.t.Fatalf("added queue %d, and then got %v", s.queue, err)
		}
	}
	join(a, b)
	testOrder(a, b)
}

func testOrder(a, b *side) {
	for lap := range 10 {
		batch := make([]Request, testDepth)
		for i := range batch {
			a.mem[i] = byte(lap*testDepth + i)
			batch[i] = a.request(b, Notify, a.mem[i:i+1], i)
			batch[i].Immediate, batch[i].Signaled = uint32(i), i == testDepth-1
		}
		a.post(batch...)
		for i := range batch {
			if b.expect(Completion{Queue: b.queue, Notice: true, Immediate: uint32(i)}); b.mem[i] != a.mem[i] {
				a.t.Fatalf("notice %d came before its data", i)
			}
		}
		a.expect(Completion{Queue: a.queue})
	}
}

func testWakeUp(a, b *side) {
	if !b.waiter.Arm() {
		a.t.Fatal("an idle endpoint cannot sleep")
	}
	woke := make(chan struct{})
	go func() {
		b.waiter.Sleep(2 * patience)
		close(woke)
	}()
	a.post(a.request(b, Notify, nil, 0))
	select {
	case <-woke:
	case <-time.After(patience):
		b.waiter.Wake()
		<-woke
		a.t.Fatal("the sleeper did not wake")
	}
	b.waiter.Disarm()
	a.expect(Completion{Queue: a.queue})
	if b.waiter.Arm() {
		a.t.Fatal("an endpoint with a notice would sleep")
	}
	b.expect(Completion{Queue: b.queue, Notice: true})
}

func testClosedPeer(a, b *side) {
	b.must(b.Close())
	a.post(Request{Queue: a.queue, Signaled: true})
	a.expectFailure()
	if _, err := b.Register(b.mem, RemoteRead); err == nil || b.Post([]Request{{}}) == nil || b.Poll(make([]Completion, 1)) != 0 {
		a.t.Error("a closed endpoint still works")
	}
}

func testMisuse(a, _ *side) {
	for name, r := range map[string]Request{
		"no such queue":     {Queue: testQueues},
		"a negative queue":  {Queue: -1},
		"an unjoined queue": {Queue: (a.queue + 1) % testQueues},
		"an unknown op":     {Queue: a.queue, Op: 9},
		"an inline read":    {Queue: a.queue, Op: Read, Inline: true},
		"a head not inline": {Queue: a.queue, Head: a.mem[:1]},
	} {
		if a.Post([]Request{r}) == nil {
			a.t.Errorf("posted %s", name)
		}
	}
	if _, err := a.Register(nil, RemoteRead); err == nil {
		a.t.Error("registered nothing")
	}
	if a.must(a.Deregister(a.region)); a.Deregister(a.region) == nil {
		a.t.Error("deregistered twice")
	}
	if _, err := a.Connect(a.queue, a.Address(0)); err == nil {
		a.t.Error("connected twice")
	}
	if _, err := a.Connect((a.queue+1)%testQueues, Address{Endpoint: []byte("junk!")}); err == nil {
		a.t.Error("connected to junk")
	}
}

// refuses checks that a spoilt, unsignalled request fails once, changes no
// memory, and takes the good one behind it along.
func refuses(spoil func(*Request, *side)) func(a, b *side) {
	return func(a, b *side) {
		data := a.mem[:copy(a.mem, bytes.Repeat([]byte{1}, 300))]
		bad, good := a.request(b, Write, data, 0), a.request(b, Write, data, 0)
		bad.Signaled = false
		spoil(&bad, b)
		a.post(bad, good)
		a.expectFailure()
		for range 100 {
			if n := a.Poll(make([]Completion, 4)); n > 0 {
				a.t.Fatal("a broken queue reported again")
			}
		}
		if bytes.Contains(b.mem, []byte{1}) || bytes.Contains(data, []byte{0}) {
			a.t.Error("memory changed")
		}
	}
}
