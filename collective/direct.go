package collective

import (
	"github.com/weft-hpc/weft/internal/memory"
	"github.com/weft-hpc/weft/verbs"
)

// minStripe is the least that is worth a rail of its own.
const minStripe = 32 << 10

// prepareOffer makes the outgoing block readable by the peer, if that pays.
func (t *transfer) prepareOffer() bool {
	via := t.peer.via
	r := via.registered(t.send, verbs.RemoteRead)
	if r == nil && t.peer.link.ReachesPrivate && t.worthLease(t.send) {
		r = via.lease(t.send, verbs.RemoteRead)
	}
	if r == nil {
		return false
	}
	t.lent, t.next = r, frameOffer
	if !r.shared {
		t.next = frameOfferPrivate
	}
	t.offered.address = r.rails[0].Base + (memory.Address(t.send) - memory.Address(r.mem))
	for i := range via.rails {
		t.offered.keys[i] = r.rails[i].RemoteKey
	}
	return true
}

// worthLease reports whether to register a block for this call alone. While the
// caller computes, any block that would need several turns through the ring is.
func (t *transfer) worthLease(block []byte) bool {
	via := t.peer.via
	return len(block) >= via.leaseMin || t.op.background && len(block) > via.unaskedMax()
}

func (t *transfer) withdrawOffer() {
	t.peer.via.release(t.lent)
	t.lent = nil
}

// takeOffer prepares to read the incoming block, and reports false if this rank
// cannot or would rather not.
func (t *transfer) takeOffer(kind frameKind, payload []byte) bool {
	via := t.peer.via
	copy(bytesOf(&t.source), payload)
	t.reading = 0
	if !via.adapter {
		return kind == frameOffer || t.peer.link.ReachesPrivate
	}
	if t.landing = via.registered(t.recv, verbs.LocalWrite); t.landing == nil && t.worthLease(t.recv) {
		t.landing = via.lease(t.recv, verbs.LocalWrite)
	}
	return t.landing != nil
}

// postReads asks for as much of the block as the queues take, striped evenly
// over the rails.
func (t *transfer) postReads() {
	p, rails := t.peer, t.peer.via.rails
	stripe := min(max((len(t.recv)+len(rails)-1)/len(rails), minStripe), p.link.MaxMessage)
	for t.received < len(t.recv) {
		r := rails[(p.via.near+t.received/stripe)%len(rails)]
		if !p.hasRoom(r.index) {
			return
		}
		request := p.request(r, verbs.Read, tagRead)
		request.Local = t.recv[t.received:min(t.received+stripe, len(t.recv))]
		request.Remote, request.RemoteKey = t.source.address+uint64(t.received), t.source.keys[r.index]
		if t.landing != nil {
			request.LocalKey = t.landing.rails[r.index].LocalKey
		}
		t.received += len(request.Local)
		t.reading++
	}
}

func (t *transfer) readLanded() {
	if t.reading--; t.reading > 0 || t.received < len(t.recv) {
		return
	}
	p := t.peer
	p.via.release(t.landing)
	t.landing, t.reply, p.replies = nil, frameDone, append(p.replies, pop(&p.reads))
}
