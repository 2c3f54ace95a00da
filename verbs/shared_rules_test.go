package verbs

import (
	"bytes"
	"errors"
	"testing"
)

// After one good write, Post takes a short cut for the next to the same region.
func TestShortCutRefusesWhatAnyWriteWould(t *testing.T) {
	for name, spoil := range map[string]func(r *Request, a, b *side){
		"a wrong key":        func(r *Request, _, _ *side) { r.RemoteKey += sharedRegions },
		"a range too far":    func(r *Request, _, b *side) { r.Remote += uint64(len(b.mem)) },
		"a withdrawn region": func(_ *Request, _, b *side) { b.must(b.Deregister(b.region)) },
		"a broken queue": func(r *Request, a, _ *side) {
			bad := *r
			bad.RemoteKey = 0xffff
			a.post(bad)
		},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := lendingPair(t)
			a.sendFilled(b, 1, 8)
			b.expect(Completion{Queue: b.queue, Notice: true})
			r := a.request(b, Notify, bytes.Repeat([]byte{2}, 8), 0)
			r.Inline, r.Signaled = true, false
			spoil(&r, a, b)
			a.post(r)
			var into [1]Completion
			if a.Poll(into[:]) != 1 || into[0].Err == nil {
				t.Error("the write did not fail")
			}
			if b.Poll(into[:]) != 0 {
				t.Error("the write arrived")
			}
		})
	}
}

// A short write rides in its notice, so it lands only when that is polled.
func TestNoticeDoesNotLandInARegionWithdrawnSince(t *testing.T) {
	a, b := lendingPair(t)
	a.sendFilled(b, 1, 8)
	b.must(b.Deregister(b.region))
	if err := b.next().Err; !errors.Is(err, errAccess) || b.mem[0] != 0 {
		t.Errorf("got %v, and a first byte of %d", err, b.mem[0])
	}
}

// The descriptors in an address may be another endpoint's by now.
func TestAddressWithAnotherCookieIsRefused(t *testing.T) {
	shared := provider{open: OpenShared, shared: true}
	a, b := newSide(t, shared, 1), newSide(t, shared, 2)
	b.Endpoint.(*sharedEndpoint).control.cookie++
	if _, err := a.Connect(a.queue, b.Address(b.queue)); !errors.Is(err, errPeerClosed) {
		t.Error(err)
	}
}

// The entry changes between the look at its serial and the mapping of its memory.
func TestRegionReplacedWhileItIsMappedIsNotKept(t *testing.T) {
	a, b := lendingPair(t)
	peer, index := a.Endpoint.(*sharedEndpoint).queues[a.queue].peer, int(b.region.RemoteKey%sharedRegions)
	serial := peer.control.regions[index].serial.Load()
	b.must(b.Deregister(b.region))
	b.register(RemoteWrite)
	if err := peer.learn(index, serial); !errors.Is(err, errAccess) || peer.views[index].mapped != nil {
		t.Error(err)
	}
}

// A read that is under way looks at the serial afterwards, and not at the cookie.
func TestCloseWithdrawsEveryRegion(t *testing.T) {
	a, b := lendingPair(t)
	r := a.request(b, Read, a.mem[:8], 0)
	peer := a.Endpoint.(*sharedEndpoint).queues[a.queue].peer
	view, err := peer.view(&r)
	a.must(err)
	if b.must(b.Close()); peer.stands(view) {
		t.Error("the region stands")
	}
}

func TestOldKeyDoesNotWithdrawTheNextRegion(t *testing.T) {
	_, b := lendingPair(t)
	b.must(b.Deregister(b.region))
	next := b.register(RemoteRead)
	if err := b.Deregister(b.region); !errors.Is(err, errNoRegion) {
		t.Error(err)
	}
	b.must(b.Deregister(next))
}

func TestHalfWrittenEntryIsNotMapped(t *testing.T) {
	a, b := lendingPair(t)
	peer, index := a.Endpoint.(*sharedEndpoint).queues[a.queue].peer, int(b.region.RemoteKey%sharedRegions)
	entry := &peer.control.regions[index]
	serial := entry.serial.Load()
	b.must(b.Deregister(b.region))
	entry.length = 1 << 62
	if err := peer.learn(index, serial); !errors.Is(err, errAccess) {
		t.Error(err)
	}
}
