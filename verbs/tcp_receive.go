package verbs

import (
	"errors"
	"slices"

	"golang.org/x/sys/unix"
)

const (
	// lookahead is how much is read before its place is known, and so copied twice.
	// Up to this size that costs less than a second system call.
	lookahead = 20 << 10
	// nextHeader is the lookahead after a long payload, which another may follow.
	nextHeader = 256
	// minPlaced is the least payload that is worth a call of the Placer.
	minPlaced = 1 << 10
	// maxReceives is how often one socket is read before the others have a turn.
	maxReceives = 16
)

var errFrame = errors.New("the peer broke the protocol")

// inbound is where the stream from a peer stands.
type inbound struct {
	header      [tcpFrameBytes]byte
	headerBytes int
	frame       tcpFrame
	landing     []byte // for the rest of the frame's payload
	landingKey  uint32
	placeable   []byte // where the request aims a payload that the Placer may yet move
	placed      []byte // where it has moved it
}

// receive takes what has arrived, and reports whether there may be more.
func (e *tcpEndpoint) receive(q *tcpQueue, polling bool) (more bool) {
	completions := len(e.completions)
	for range maxReceives {
		if q.broken || q.fd < 0 {
			return false
		}
		if len(q.landing) > 0 && e.withdrawn(q.landingKey) {
			e.refuse(q, errWithdrawn)
			return false
		}
		if polling && e.place(q) && len(e.completions) > completions {
			return true // the owner can tell where this belongs once it has seen what came before
		}
		buffer := e.scratch
		if len(q.landing) > lookahead {
			buffer = buffer[:nextHeader]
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
			e.parse(q, buffer[:n-landed], polling)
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

// place lets the Placer move the payload that is arriving, once the head is in. It
// reports whether the payload still awaits a place.
func (e *tcpEndpoint) place(q *tcpQueue) (unplaced bool) {
	landed := len(q.placeable) - len(q.landing)
	if q.placeable == nil || landed < 0 {
		return false
	}
	if q.placed = e.config.Placer.Place(q.index, q.frame.immediate, len(q.placeable)); q.placed == nil {
		return true
	}
	copy(q.placed, q.placeable[:landed])
	q.landing, q.placeable = q.placed[landed:], nil
	return false
}

// parse acts on bytes of the stream.
func (e *tcpEndpoint) parse(q *tcpQueue, data []byte, polling bool) {
	for len(data) > 0 && !q.broken {
		if len(q.landing) > 0 {
			part := q.landing
			if head := len(part) - len(q.placeable); head > 0 {
				part = part[:head]
			}
			n := copy(part, data)
			data = data[n:]
			if e.land(q, n); polling {
				e.place(q)
			}
			continue
		}
		n := copy(q.header[q.headerBytes:], data)
		if data, q.headerBytes = data[n:], q.headerBytes+n; q.headerBytes < tcpFrameBytes {
			break
		}
		q.frame.decode(q.header[:])
		q.headerBytes = 0
		e.begin(q)
	}
}

// begin acts on a frame's header.
func (e *tcpEndpoint) begin(q *tcpQueue) {
	switch f := &q.frame; f.kind {
	case tcpWrite, tcpNotify, tcpPlaceable:
		if mem, ok := e.reach(f, RemoteWrite); ok {
			if f.kind == tcpPlaceable && e.config.Placer != nil && len(mem) >= int(f.head)+minPlaced {
				q.placeable = mem[f.head:]
			}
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
	case tcpNotify, tcpPlaceable:
		e.completions = append(e.completions, Completion{Queue: q.index, Notice: true, Immediate: q.frame.immediate, Lent: q.placed})
		q.placeable, q.placed = nil, nil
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
