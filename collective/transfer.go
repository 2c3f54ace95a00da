package collective

import (
	"errors"

	"github.com/weft-hpc/weft/internal/memory"
)

// A transfer is an operation's business with one rank: a block each way.
//
// A short block is sent unasked, in pieces, through the receiver's ring. A long
// one is offered for the receiver to read in place, which it may decline, or is
// streamed through the ring once the receiver says so. Only a receiver ever
// writes to its caller's memory, and only after checking the block's length.
type transfer struct {
	op *operation
	member

	send    []byte
	sending bool
	next    frameKind // to post
	sent    int
	offered offer
	lent    *region // covers send for this call

	recv      []byte
	receiving bool
	reply     frameKind // to post
	received  int       // or, of an offer, asked for
	reading   int       // reads in flight
	source    offer
	landing   *region // covers recv
}

// uncachedMin is the size from which a block would only flush the caches.
const uncachedMin = 8 << 20

var errProtocol = errors.New("a frame broke the protocol")

// startSend picks the outgoing block's path and sends what it can.
func (t *transfer) startSend() {
	p, size := t.peer, len(t.send)
	stats := &p.via.engine.stats
	stats.Messages++
	stats.Bytes += int64(size)
	if size <= p.via.briefMax && len(p.sends) == 0 && p.departure == present && p.postFrame(t, frameData, size, t.send) {
		stats.CopiedBytes += int64(size)
		t.finishSend()
		return
	}
	t.sent, t.next = 0, frameData
	if (size < p.via.directMin || !t.prepareOffer()) && size > p.via.unaskedMax() {
		t.next = frameAsk
	}
	if len(p.sends) > 0 || p.departure != present || !t.postBlock() {
		p.sends = append(p.sends, t)
	}
}

// postBlock posts the outgoing block's frames, and reports whether none is left
// that could go before a reply.
func (t *transfer) postBlock() bool {
	p := t.peer
	switch t.next {
	case frameAsk:
		return p.postFrame(t, t.next, len(t.send), nil)
	case frameOffer, frameOfferPrivate:
		return p.postFrame(t, t.next, len(t.send), bytesOf(&t.offered))
	}
	for {
		piece, length := t.send[t.sent:min(t.sent+p.via.piece, len(t.send))], len(t.send)
		if t.next == frameMore {
			length = len(piece)
		}
		if !p.postFrame(t, t.next, length, piece) {
			return false
		}
		t.next = frameMore
		if t.sent += len(piece); t.sent == len(t.send) {
			p.via.engine.stats.CopiedBytes += int64(t.sent)
			t.finishSend()
			return true
		}
	}
}

// receive acts on a frame from the peer.
func (t *transfer) receive(h *header, payload []byte) {
	p, e := t.peer, t.peer.via.engine
	if e.err != nil {
		return
	}
	switch kind := h.kind(); {
	case kind < frameMore && !t.admit(h):
	case t.receiving && (kind == frameData || kind == frameMore) && len(payload) <= len(t.recv)-t.received:
		if t.received += t.place(t.received, payload); t.received == len(t.recv) {
			t.finishReceive()
		}
	case t.receiving && (kind == frameOffer || kind == frameOfferPrivate) && t.takeOffer(kind, payload):
		p.reads = append(p.reads, t)
	case t.receiving && kind != frameData && kind < frameMore:
		t.reply, p.replies = frameStream, append(p.replies, t)
	case t.sending && kind == frameStream:
		t.withdrawOffer()
		t.next, p.sends = frameMore, append(p.sends, t)
	case t.sending && kind == frameDone:
		t.withdrawOffer()
		e.stats.DirectBytes += int64(len(t.send))
		t.finishSend()
	default:
		e.fail(errorf(errProtocol, "%v sent a frame of kind %d that %v has no place for", p, kind, t.op.call))
	}
}

// place copies a piece of the incoming block to where it belongs.
func (t *transfer) place(at int, piece []byte) int {
	if len(t.recv) >= uncachedMin {
		return memory.Stream(t.recv[at:], piece)
	}
	return memory.Copy(t.recv[at:], piece)
}

// admit checks a block's first frame against this rank's own call.
func (t *transfer) admit(h *header) bool {
	op := t.op
	switch {
	case h.call() != op.call || h.terms != op.terms && !op.call.balanced():
		op.comm.engine.fail(errorf(ErrMismatch, "ranks disagree: this one called %s, but %v called %s",
			op.call.describe(op.terms), t.peer, h.call().describe(h.terms)))
		return false
	case h.length() != len(t.recv):
		op.comm.engine.fail(errorf(ErrMismatch, "ranks disagree in %v: this one expects %d bytes from %v, which sends %d",
			op.call, len(t.recv), t.peer, h.length()))
		return false
	}
	op.balance += h.terms
	return true
}

func (t *transfer) postReply() bool {
	if !t.peer.postFrame(t, t.reply, 0, nil) {
		return false
	}
	if t.reply == frameDone {
		t.finishReceive()
	}
	return true
}

func (t *transfer) finishSend() {
	t.sending = false
	t.peer.pending--
}

func (t *transfer) finishReceive() {
	t.receiving = false
	t.peer.pending--
}
