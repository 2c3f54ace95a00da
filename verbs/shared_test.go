package verbs

import (
	"bytes"
	"testing"
	"unsafe"

	"github.com/weft-hpc/weft/internal/shmem"
)

func lendingPair(t *testing.T) (a, b *side) {
	return connectedPair(t, provider{open: OpenShared, shared: true}.lending())
}

// sendFilled sends size bytes of one value, as an inline write to offset 0.
func (s *side) sendFilled(peer *side, value byte, size int) []byte {
	data := bytes.Repeat([]byte{value}, size)
	r := s.request(peer, Notify, data, 0)
	r.Inline, r.Signaled = true, false
	s.post(r)
	return data
}

func TestLoanBuffersGoBackAndForth(t *testing.T) {
	a, b := lendingPair(t)
	for i := range 10 * testLoans {
		want := a.sendFilled(b, byte(i), testLoanBytes-i)
		if got := b.next().Lent; !bytes.Equal(got, want) {
			t.Fatalf("write %d: %d bytes were lent, want %d", i, len(got), len(want))
		}
		a, b = b, a
	}
}

func TestWritesLandInPlaceWithoutALoanBuffer(t *testing.T) {
	a, b := lendingPair(t)
	for i, size := range []int{testLoanBytes + 1, testLoanBytes, testLoanBytes, testLoanBytes} {
		want := a.sendFilled(b, byte(1+i), size)
		got := b.next().Lent
		if lent := got != nil; lent != (1 <= i && i <= testLoans) {
			t.Fatalf("write %d of %d bytes: lent is %t", i, size, lent)
		} else if !lent {
			got = b.mem[:size]
		}
		if !bytes.Equal(got, want) {
			t.Fatalf("write %d arrived wrong", i)
		}
	}
}

func TestLoanOutlastsPostsAndItsSender(t *testing.T) {
	a, b := lendingPair(t)
	want := a.sendFilled(b, 1, testLoanBytes)
	a.must(a.Close())
	got := b.next().Lent
	if !bytes.Equal(got, want) {
		t.Fatal("the data went with its sender")
	}

	a, b = lendingPair(t)
	want = a.sendFilled(b, 2, testLoanBytes)
	got = b.next().Lent
	for range 2 * testLoans {
		b.sendFilled(a, 3, testLoanBytes)
	}
	if !bytes.Equal(got, want) {
		t.Fatal("a Post overwrote the data")
	}
}

func TestPeekLeavesNoticesForPoll(t *testing.T) {
	a, b := connectedPair(t, provider{open: OpenShared, shared: true})
	a.sendFilled(b, 1, 8)
	a.sendFilled(b, 2, 8)
	for polled, want := range []int{1, 1, 0} {
		if got := b.Endpoint.(Peeking).Peek(); got != want {
			t.Fatalf("after %d polls %d queues have a notice, want %d", polled, got, want)
		} else if got > 0 {
			b.next()
		}
	}
}

func TestKeyThatComesRoundNamesTheNewRegion(t *testing.T) {
	a, b := connectedPair(t, provider{open: OpenShared, shared: true})
	a.post(a.request(b, Read, a.mem[:100], 0))
	a.must(a.next().Err)

	fresh, err := shmem.Alloc(len(b.mem))
	b.must(err)
	defer func() { b.must(shmem.Free(fresh)) }()
	copy(fresh, "the new region")
	old := b.region
	b.must(b.Deregister(old))
	b.Endpoint.(*sharedEndpoint).serial += keyGenerations - 1
	b.region, err = b.Register(fresh, RemoteRead)
	if b.must(err); b.region.RemoteKey != old.RemoteKey {
		t.Fatalf("key %#x has not come round to %#x", b.region.RemoteKey, old.RemoteKey)
	}
	a.post(a.request(b, Read, a.mem[:100], 0))
	if err := a.next().Err; err != nil || !bytes.Equal(a.mem[:100], fresh[:100]) {
		t.Errorf("read %q, %v", a.mem[:14], err)
	}
}

// The read lands on the region's own serial, and so withdraws it while it copies.
func TestReadOfARegionWithdrawnMeanwhileFails(t *testing.T) {
	a, b := connectedPair(t, provider{open: OpenShared, shared: true})
	serial := &b.Endpoint.(*sharedEndpoint).control.regions[b.region.RemoteKey%sharedRegions].serial
	clear(b.mem)
	a.post(a.request(b, Read, unsafe.Slice((*byte)(unsafe.Pointer(serial)), 8), 0))
	if a.next().Err == nil {
		t.Error("the read counted as good")
	}
}
