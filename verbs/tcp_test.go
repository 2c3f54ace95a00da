package verbs

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/internal/rig/hosts"
)

const testGiveUp = 2 * time.Second

var localTCP = provider{stream: true, open: func(config Config) (Endpoint, error) {
	return OpenTCP(TCPConfig{Interfaces: "lo", GiveUp: testGiveUp}, config)
}}

// narrowPair returns sides with size bytes each, whose sockets hold only a few KiB.
func narrowPair(t *testing.T, p provider, size int) (a, b *side) {
	a, b = connectedPair(t, p)
	a.post(Request{Queue: a.queue, Op: Notify})
	b.expect(Completion{Queue: b.queue, Notice: true})
	for _, s := range []*side{a, b} {
		s.mem = make([]byte, size)
		s.region = s.register(LocalWrite | RemoteRead | RemoteWrite)
		s.must(unix.SetsockoptInt(s.socket(), unix.SOL_SOCKET, unix.SO_SNDBUF, 64<<10))
	}
	return a, b
}

func (s *side) socket() int {
	e := s.Endpoint.(*tcpEndpoint)
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.queues[s.queue].fd
}

// freeze stops all that the endpoint does, as SIGSTOP would, and leaves its kernel running.
func (s *side) freeze() (thaw func()) {
	mu := &s.Endpoint.(*tcpEndpoint).mu
	mu.Lock()
	return mu.Unlock
}

func randomBytes(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func TestTCPMixedRequestsThroughAFullSocket(t *testing.T) {
	const requests, stride = 48, 80 << 10
	for seed := range uint64(6) {
		a, b := narrowPair(t, localTCP, requests*stride)
		random := rand.New(rand.NewPCG(seed, 0))
		copy(a.mem, randomBytes(1, len(a.mem)))
		copy(b.mem, randomBytes(2, len(b.mem)))
		wantA, wantB := bytes.Clone(a.mem), bytes.Clone(b.mem)
		var batch []Request
		var notices []uint32
		for i := range requests {
			at, size := i*stride, random.IntN(stride>>random.IntN(12))
			r := a.request(b, Op(random.IntN(3)), a.mem[at:][:size], at)
			if r.ID, r.Immediate = uint64(i), uint32(i); r.Op == Read {
				copy(wantA[at:][:size], wantB[at:])
			} else if copy(wantB[at:][:size], wantA[at:]); random.IntN(2) == 0 {
				data, head := bytes.Clone(r.Local), min(size, random.IntN(40))
				r.Inline, r.Head, r.Local = true, data[:head], data[head:]
			}
			if r.Op == Notify {
				notices = append(notices, r.Immediate)
			}
			if batch = append(batch, r); random.IntN(6) == 0 || i == requests-1 {
				a.post(batch...)
				for _, r := range batch {
					if r.Inline {
						clear(r.Local)
					}
				}
				batch = nil
			}
		}
		a.post(Request{Queue: a.queue, Op: Notify, Immediate: requests})
		for _, immediate := range append(notices, requests) { // a does not poll meanwhile
			b.expect(Completion{Queue: b.queue, Notice: true, Immediate: immediate})
		}
		for i := range requests { // nor does b
			a.expect(Completion{Queue: a.queue, ID: uint64(i)})
		}
		if !bytes.Equal(a.mem, wantA) || !bytes.Equal(b.mem, wantB) {
			t.Fatalf("seed %d left the wrong memory", seed)
		}
	}
}

// Behind the reply, the read could not start until the other direction had finished.
func TestTCPReadGoesAheadOfAReply(t *testing.T) {
	a, b := narrowPair(t, localTCP, 16<<20)
	e := b.Endpoint.(*tcpEndpoint)
	thaw := b.freeze()
	a.post(Request{Queue: a.queue, Op: Notify}, a.request(b, Read, a.mem, 0))
	for deadline := time.Now().Add(patience); len(e.completions) == 0 && time.Now().Before(deadline); {
		e.progress(true) // as Poll does, with the background timer kept out
	}
	queued := e.queues[b.queue].queued
	if thaw(); queued > 0 {
		t.Errorf("%d bytes were in the stream before the owner saw the notice", queued)
	}
	a.expect(Completion{Queue: a.queue}) // the reply comes even if b does no more
}

// Only the socket orders the test's use of b.mem before the background's, and the race
// detector must see that.
func TestTCPServesAPeerWithoutPoll(t *testing.T) {
	a, b := connectedPair(t, localTCP)
	want := randomBytes(1, 100)
	copy(a.mem, want)
	copy(b.mem, randomBytes(2, 100))
	write, read := a.request(b, Write, a.mem[:100], 0), a.request(b, Read, a.mem[100:200], 0)
	write.Signaled = false
	a.post(write, read)
	if a.expect(Completion{Queue: a.queue}); !bytes.Equal(a.mem[100:200], want) {
		t.Fatal("the read did not return what was written")
	}
}

func TestTCPCloseDeliversWhatCompleted(t *testing.T) {
	a, b := narrowPair(t, localTCP, 8<<20)
	want := randomBytes(1, len(b.mem))
	r := a.request(b, Notify, want, 0)
	r.Inline = true
	a.post(r)
	a.expect(Completion{Queue: a.queue})
	b.post(Request{Queue: b.queue, Op: Notify}) // unread data makes a careless close reset
	a.must(a.Close())
	if b.expect(Completion{Queue: b.queue, Notice: true}); !bytes.Equal(b.mem, want) {
		t.Error("the data is wrong")
	}
	b.expectFailure()
}

func TestTCPPeerThatReadsNothingIsAlive(t *testing.T) {
	t.Parallel()
	a, b := narrowPair(t, localTCP, 16<<20)
	thaw := b.freeze()
	a.post(a.request(b, Notify, a.mem, 0))
	time.Sleep(3 * testGiveUp)
	var early [1]Completion
	n := a.Poll(early[:])
	if thaw(); n > 0 {
		t.Fatalf("got %+v while the window was closed", early)
	}
	b.expect(Completion{Queue: b.queue, Notice: true})
	a.expect(Completion{Queue: a.queue})
}

func TestTCPCutLink(t *testing.T) {
	t.Parallel()
	if !hosts.Enter(t, 0) {
		return
	}
	idle, _ := narrowPair(t, localTCP, 1)
	sending, peer := narrowPair(t, localTCP, 16<<20)
	blocked, stopped := narrowPair(t, localTCP, 16<<20)
	defer stopped.freeze()()
	blocked.post(blocked.request(stopped, Write, blocked.mem, 0))
	hosts.Configure(t, "ip link set lo down")
	sending.post(sending.request(peer, Write, sending.mem, 0))
	for _, s := range []*side{sending, idle, blocked, peer} {
		if err := s.next().Err; !strings.Contains(fmt.Sprint(err), "the link is cut") {
			t.Errorf("got %v", err)
		}
	}
}

func TestTCPDeregisterStopsATransfer(t *testing.T) {
	for _, op := range []Op{Write, Read} {
		a, b := narrowPair(t, localTCP, 16<<20)
		copy(a.mem, randomBytes(1, len(a.mem)))
		thaw := b.freeze()
		a.post(a.request(b, op, a.mem, 0))
		resume := a.freeze()
		thaw()
		b.Poll(nil)
		b.must(b.Deregister(b.region))
		clear(b.mem)
		resume()
		a.expectFailure()
		if b.expectFailure(); bytes.Count(b.mem, []byte{0}) != len(b.mem) {
			t.Errorf("operation %d wrote to memory that was deregistered", op)
		}
	}
}

func TestTCPBadFrames(t *testing.T) {
	for name, f := range map[string]tcpFrame{
		"an unknown kind":    {kind: 99},
		"a reply to no read": {kind: tcpReply, size: 8},
	} {
		a, b := narrowPair(t, localTCP, 1)
		_, err := unix.Write(a.socket(), f.appendTo(nil))
		if a.must(err); !errors.Is(b.next().Err, errFrame) {
			t.Errorf("%s was accepted", name)
		}
	}
}
