package collective

import (
	"fmt"

	"github.com/weft-hpc/weft/internal/host"
	"github.com/weft-hpc/weft/verbs"
)

// A peer is a rank of the job, with the state of this rank's link to it.
type peer struct {
	via    *transport
	queue  int
	queues []sendQueue // by rail
	link   verbs.Link  // the least of the rails'; zero until connected

	// Outbound: its ring for this rank.
	ring     uint64
	ringKey  uint32
	nextSlot int
	credits  int
	sends    []*transfer // with a frame of their block to post
	replies  []*transfer // with a reply to post
	reads    []*transfer // with an offer to take up; the first is under way
	starved  bool

	// Inbound: this rank's ring for it.
	inbox      []byte
	oldestSlot int
	arrived    int    // frames in the ring
	owed       int    // slots emptied that it has not been told of
	setAside   []byte // frames moved out of the ring ahead of their operation
	backlogged bool

	pending   int // blocks to or from it that started operations have yet to finish
	departure departure
	reason    error // for the departure

	rank    int // in the job
	host    string
	process *host.Process // if on this host
}

// A sendQueue counts a queue pair's requests. Their slots are free only once a
// completion has said so.
type sendQueue struct {
	posted   uint32
	signaled uint32 // the latest request that will complete
	retired  uint32
}

// What a completion means, beyond freeing slots. It is the high half of the
// request's id; the low half is the request's number.
const (
	tagNone   = iota
	tagQuiet  // as tagNone, but need not complete
	tagRead   // a part of reads[0] is in
	tagStaged // and up: a staging slot is free
)

func (p *peer) String() string { return fmt.Sprintf("rank %d on %s", p.rank, p.host) }

// hasRoom reports whether a rail can take a request. It keeps one slot back for
// last words.
func (p *peer) hasRoom(rail int) bool {
	q := &p.queues[rail]
	return int(q.posted-q.retired) < p.via.sendDepth-1
}

// request adds a request to a rail's batch, for the caller to fill in.
func (p *peer) request(r *rail, op verbs.Op, tag int) *verbs.Request {
	q := &p.queues[r.index]
	q.posted++
	signaled := tag != tagQuiet || int(q.posted-q.signaled) >= p.via.sendDepth/2
	if signaled {
		q.signaled = q.posted
	}
	if r.batched == batchSize {
		r.flush()
	}
	request := &r.batch[r.batched]
	r.batched++
	request.Queue, request.Op, request.Signaled, request.ID = p.queue, op, signaled, uint64(tag)<<32|uint64(q.posted)
	request.Inline, request.Head = false, nil
	return request
}

// notify posts a write into the peer's inbox, and returns its credits with it.
func (p *peer) notify(what uint32, offset, tag int) *verbs.Request {
	r := p.via.rails[p.via.near]
	request := p.request(r, verbs.Notify, tag)
	request.Immediate, p.owed = what|uint32(p.owed), 0
	request.Remote, request.RemoteKey, request.LocalKey = p.ring+uint64(offset), p.ringKey, r.arena.LocalKey
	return request
}

// postFrame sends one frame of a transfer, if flow control allows. The payload
// must stay as it is until the rails are flushed.
func (p *peer) postFrame(t *transfer, kind frameKind, length int, payload []byte) bool {
	via := p.via
	if p.credits == 0 || !p.hasRoom(via.near) {
		return false
	}
	var h *header
	offset := p.nextSlot*via.stride() + framePadding
	if headerBytes+len(payload) <= p.link.MaxInline {
		request, r := p.notify(noticeFrame, offset, tagQuiet), via.rails[via.near]
		h = &r.headers[r.batched-1]
		request.Inline, request.Head, request.Local = true, bytesOf(h), payload
	} else {
		slot, staged := via.stage(p)
		if staged == nil {
			return false
		}
		h = headerOf(staged)
		p.notify(noticeFrame, offset, tagStaged+slot).Local = staged[:headerBytes+copy(staged[headerBytes:], payload)]
	}
	op := t.op
	h.word, h.comm, h.sequence, h.terms = headerWord(length, op.call, kind), t.id, op.sequence, op.terms
	p.credits--
	if p.nextSlot++; p.nextSlot == via.slots {
		p.nextSlot = 0
	}
	return true
}

// pump posts all that waits for the peer and may go now.
func (p *peer) pump() {
	if p.departure != present {
		return
	}
	if len(p.reads) > 0 {
		p.reads[0].postReads()
	}
	for len(p.replies) > 0 && p.replies[0].postReply() {
		pop(&p.replies)
	}
	for len(p.sends) > 0 && p.sends[0].postBlock() {
		pop(&p.sends)
	}
	if p.owesCredit() && p.hasRoom(p.via.near) {
		p.notify(0, 0, tagQuiet)
	}
}

// owesCredit reports that credits are due, with no frame to carry them.
func (p *peer) owesCredit() bool { return p.owed >= (p.via.slots+1)>>1 }

// completed accounts for one of this rank's requests.
func (p *peer) completed(r *rail, id uint64) {
	p.queues[r.index].retired = uint32(id)
	switch tag := int(id >> 32); {
	case tag == tagRead:
		p.reads[0].readLanded()
	case tag >= tagStaged:
		p.via.unstage(tag - tagStaged)
	}
}

// noticed accounts for a notice from the peer.
func (p *peer) noticed(immediate uint32, lent []byte) {
	p.credits += int(immediate & creditMask)
	switch {
	case immediate&noticeFrame != 0:
		if !p.takeBrief(lent) {
			p.takeFrame(lent)
		}
	case immediate&noticeLastWords != 0:
		p.hearLastWords(p.inbox[p.via.ringBytes():][:min(immediate>>16, lastWordsBytes)])
	}
}
