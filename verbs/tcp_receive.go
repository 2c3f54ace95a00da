package verbs

import (
	"errors"
	"slices"

	"golang.org/x/sys/unix"
)

const (
	// lookahead is how much is read before its place is known, and so copied twice.
	lookahead = 8 << 10
	// maxLendable bounds the buffer that loans are made from, to keep it in the cache.
	maxLendable = 256 << 10
	// maxReceives is how often one socket is read before the others have a turn.
	maxReceives = 16
)

var errFrame = errors.New("the peer broke the protocol")

// A receiver is what an endpoint's queues share to receive.
type receiver struct {
	scratch  []byte
	lendable []byte // nil without loans
	lent     int    // bytes of lendable that completions refer to
}

func newReceiver(config Config) receiver {
	r := receiver{scratch: make([]byte, lookahead)}
	if config.Loans > 0 {
		r.lendable = make([]byte, min(config.LoanBytes, maxLendable)+2*lookahead)
	}
	return r
}

// inbound is where the stream from a peer stands.
type inbound struct {
	header      [tcpFrameBytes]byte
	headerBytes int
	frame       tcpFrame
	landing     []byte // for the rest of the frame's payload
	landingKey  uint32
}

// receive takes what has arrived, and reports whether there may be more.
func (e *tcpEndpoint) receive(q *tcpQueue, lend bool) (more bool) {
	for range maxReceives {
		if q.broken || q.fd < 0 {
			return false
		}
		if len(q.landing) > 0 && e.withdrawn(q.landingKey) {
			e.refuse(q, errWithdrawn)
			return false
		}
		// A reply should go straight to its place, and not through the larger buffer.
		buffer, lending := e.scratch, lend && q.reads == 0 && len(e.lendable)-e.lent >= lookahead
		if lending {
			buffer = e.lendable[e.lent:]
		}
		e.vector.add(q.landing)
		e.vector.add(buffer)
		room := e.vector.bytes
		n, errno := e.vector.receive(q.fd)
		switch {
		case errno == unix.EAGAIN:
			return false
		case errno != 0:
			e.fail(q, errno)
		case n == 0:
			e.fail(q, errPeerClosed)
		default:
			e.moved += n
			landed := min(n, len(q.landing))
			e.land(q, landed)
			if e.parse(q, buffer[:n-landed], lending) {
				e.lent += n - landed
			}
		}
		if n < room {
			return false
		}
	}
	return true
}

// drain takes all that has arrived.
func (e *tcpEndpoint) drain(q *tcpQueue) {
	for e.receive(q, false) {
	}
}

// parse acts on bytes of the stream, and reports whether it lent any.
func (e *tcpEndpoint) parse(q *tcpQueue, data []byte, lend bool) (lent bool) {
	for len(data) > 0 && !q.broken {
		if len(q.landing) > 0 {
			n := copy(q.landing, data)
			data = data[n:]
			e.land(q, n)
			continue
		}
		n := copy(q.header[q.headerBytes:], data)
		if data, q.headerBytes = data[n:], q.headerBytes+n; q.headerBytes < tcpFrameBytes {
			break
		}
		f := &q.frame
		f.decode(q.header[:])
		q.headerBytes = 0
		e.begin(q)
		size, head := len(q.landing), int(f.head)
		if lend && f.kind == tcpLendable && head < size && size <= len(data) && size-head <= e.config.LoanBytes {
			copy(q.landing, data[:head])
			e.completions = append(e.completions, Completion{Queue: q.index, Notice: true, Immediate: f.immediate, Lent: data[head:size:size]})
			q.landing, data, lent = nil, data[size:], true
		}
	}
	return lent
}

// begin acts on a frame's header.
func (e *tcpEndpoint) begin(q *tcpQueue) {
	switch f := &q.frame; f.kind {
	case tcpWrite, tcpNotify, tcpLendable:
		if mem, ok := e.reach(f, RemoteWrite); ok {
			e.expect(q, mem, f.key)
		} else {
			e.refuse(q, errAccess)
		}
	case tcpRead:
		if mem, ok := e.reach(f, RemoteRead); ok {
			q.replies, e.asked = append(q.replies, segment{size: len(mem), data: mem, key: f.key}), append(e.asked, q)
		} else {
			e.refuse(q, errAccess)
		}
	case tcpReply:
		if r := q.oldestRead(); r == nil || len(r.into) != int(f.size) {
			e.fail(q, errFrame)
		} else if e.withdrawn(r.key) {
			e.fail(q, errWithdrawn)
		} else {
			e.expect(q, r.into, r.key)
		}
	case tcpRefusal:
		e.fail(q, errAccess)
	default:
		e.fail(q, errFrame)
	}
}

func (q *tcpQueue) oldestRead() *tcpRequest {
	if i := slices.IndexFunc(q.unfinished, func(r tcpRequest) bool { return r.reading }); i >= 0 {
		return &q.unfinished[i]
	}
	return nil
}

func (e *tcpEndpoint) expect(q *tcpQueue, landing []byte, key uint32) {
	if q.landing, q.landingKey = landing, key; len(landing) == 0 {
		e.finish(q)
	}
}

// land accounts for payload that is now in place.
func (e *tcpEndpoint) land(q *tcpQueue, n int) {
	if q.landing = q.landing[n:]; n > 0 && len(q.landing) == 0 {
		e.finish(q)
	}
}

func (e *tcpEndpoint) finish(q *tcpQueue) {
	switch q.landing = nil; q.frame.kind {
	case tcpNotify, tcpLendable:
		e.completions = append(e.completions, Completion{Queue: q.index, Notice: true, Immediate: q.frame.immediate})
	case tcpReply:
		q.oldestRead().reading = false
		q.reads--
		e.retire(q)
	}
}

// refuse breaks a queue, and tells the peer why if the stream has room for that.
func (e *tcpEndpoint) refuse(q *tcpQueue, why error) {
	if !q.dropBorrowed() {
		q.putFrame(&tcpFrame{kind: tcpRefusal})
	}
	_ = e.send(q) // the peer sees the connection end in any case
	e.fail(q, why)
}
