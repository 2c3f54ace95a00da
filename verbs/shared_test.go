package verbs

import (
	"bytes"
	"testing"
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

func TestShuttlesGoBackAndForth(t *testing.T) {
	a, b := lendingPair(t)
	for i := range 10 * testLoans {
		want := a.sendFilled(b, byte(i), testLoanBytes-i)
		if got := b.next().Lent; !bytes.Equal(got, want) {
			t.Fatalf("write %d: %d bytes were lent, want %d", i, len(got), len(want))
		}
		a, b = b, a
	}
}

func TestWritesLandInPlaceWithoutAShuttle(t *testing.T) {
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
