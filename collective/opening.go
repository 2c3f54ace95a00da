package collective

import (
	"bytes"

	"github.com/weft-hpc/weft/collective/internal/link"
	"github.com/weft-hpc/weft/collective/internal/schedule"
	"github.com/weft-hpc/weft/internal/fault"
)

// An opening is one run of the opening round: it sorts the records that start at
// this rank, and those that come to it, into the messages that it has yet to send.
type opening struct {
	*schedule.Opening
	op       *operation
	step     int // under way; all receives of those before are sorted
	sent     bool
	finished bool

	outgoing [][]byte // by message
	incoming [][]byte // of the step, in arena
	arena    []byte

	sum       uint64         // of all ranks' terms
	heard     []bool         // by rank: it has told the size of its block
	forwarded map[uint32]int // sizes of others' blocks that pass through here, by pair
	hasRest   bool           // this rank has a part in a block that was not carried
}

// keptOpenings is how many a communicator keeps the memory of.
const keptOpenings = 4

func (c *Comm) takeOpening() *opening {
	if last := len(c.openings) - 1; last >= 0 {
		o := c.openings[last]
		c.openings = c.openings[:last]
		return o
	}
	return &opening{Opening: c.opening, outgoing: make([][]byte, len(c.opening.To)), heard: make([]bool, c.Size()), forwarded: map[uint32]int{}}
}

func (c *Comm) keepOpening(o *opening) {
	if o.op = nil; len(c.openings) < keptOpenings {
		c.openings = append(c.openings, o)
	}
}

// begin sorts this rank's own records.
func (o *opening) begin(op *operation) {
	o.op, o.step, o.sent, o.finished, o.sum, o.hasRest = op, 0, false, false, 0, false
	for i := range o.outgoing {
		o.outgoing[i] = o.outgoing[i][:0]
	}
	switch self := op.comm.rank; {
	case op.pattern == addresses:
		for to := range op.comm.members {
			if address := *op.sendBlock(to); address != nil {
				o.post(recordBlock, to, address)
			}
		}
	case op.pattern == blocks:
		o.postBlocks()
	case len(op.forAll) > 0:
		o.postToAll(recordForAll, op.forAll, o.Fanout(self)[0])
	}
}

func (o *opening) postBlocks() {
	op, c := o.op, o.op.comm
	if op.block != varied && (op.block == 0 || op.block > c.maxCarried) { // the terms say all
		o.hasRest = op.block > 0
		return
	}
	clear(o.heard)
	clear(o.forwarded)
	for to := range c.members {
		switch block := *op.sendBlock(to); {
		case len(block) > c.maxCarried:
			if o.hasRest = true; to != c.rank {
				o.announce(to, len(block))
			}
		case to == c.rank:
			copy(*op.recvBlock(to), block)
		case len(block) > 0:
			o.post(recordBlock, to, block)
		}
	}
}

// announce tells the size of a long block to those who will handle it.
func (o *opening) announce(to, size int) {
	c, payload := o.op.comm, numberPayload(uint64(size))
	o.post(recordSize, to, payload[:])
	if forwarder := c.layout.Forwarder(c.rank, to); c.relayed && forwarder != c.rank {
		payload = numberPayload(uint64(size)<<16 | uint64(to))
		o.post(recordForward, forwarder, payload[:])
	}
}

func (o *opening) post(kind recordKind, to int, payload []byte) {
	self := o.op.comm.rank
	message := &o.outgoing[o.Next(self, to)]
	*message = appendRecord(*message, kind, self, to, payload)
}

func (o *opening) postToAll(kind recordKind, payload []byte, messages schedule.Range) {
	for i := messages.Start; i < messages.End; i++ {
		o.outgoing[i] = appendRecord(o.outgoing[i], kind, o.op.comm.rank, 0, payload)
	}
}

// advance takes the round as far as it goes, and reports whether it is over.
func (o *opening) advance() bool {
	op := o.op
	for ; o.step < len(o.Steps); o.step, o.sent = o.step+1, false {
		if !o.sent {
			o.beginStep(&o.Steps[o.step])
		}
		if op.Receives > 0 || !o.endStep() {
			return false
		}
	}
	if !o.finished && op.Sends == 0 {
		o.finished = o.finish()
	}
	return o.finished
}

func (o *opening) beginStep(step *schedule.Step) {
	op := o.op
	if op.Relays = o.step; o.step == len(o.Steps)-1 { // only gateways have the steps between hosts
		op.Relays = max(o.step, 2)
	}
	o.sent, o.incoming, o.arena = true, o.incoming[:0], o.arena[:0]
	for i := step.Sends.Start; i < step.Sends.End; i++ {
		op.Send(&op.comm.members[o.To[i]].Destination, o.outgoing[i])
	}
	op.comm.job.Flush()
	for _, from := range step.From {
		op.ReceiveAny(op.comm.members[from].Link)
	}
}

// Reserve implements [link.Handler].
func (op *operation) Reserve(size int) []byte {
	o := op.opening
	if size > cap(o.arena)-len(o.arena) { // earlier messages keep the old one
		o.arena = make([]byte, 0, cap(o.arena)+max(size, cap(o.arena)/2))
	}
	o.arena = o.arena[:len(o.arena)+size]
	message := o.arena[len(o.arena)-size:]
	o.incoming = append(o.incoming, message)
	return message
}

// endStep sorts what has come, and reports false if that fails the operation.
func (o *opening) endStep() bool {
	op := o.op
	if o.step == 0 && op.Summed { // the headers have brought the terms of this host
		payload := numberPayload(op.Sum)
		o.sum = op.Sum
		o.postToAll(recordSum, payload[:], o.BetweenHosts())
	}
	for _, message := range o.incoming {
		if err := o.sort(message); err != nil {
			op.Fail(err)
			return false
		}
	}
	return true
}

var errBadRecord = fault.Errorf(link.ErrProtocol, "a message of the opening round is garbled")

func (o *opening) sort(message []byte) error {
	self, size := o.op.comm.rank, o.op.comm.Size()
	for len(message) > 0 {
		r := firstRecord(message)
		if r == nil || r.from() >= size || r.to() >= size {
			return errBadRecord
		}
		message = message[len(r):]
		if r.kind() >= recordForAll {
			for _, onward := range o.Fanout(r.from()) {
				for i := onward.Start; i < onward.End; i++ {
					o.outgoing[i] = append(o.outgoing[i], r...)
				}
			}
		} else if r.to() != self {
			onward := &o.outgoing[o.Next(r.from(), r.to())]
			*onward = append(*onward, r...)
			continue
		}
		if err := o.deliver(r); err != nil {
			return err
		}
	}
	return nil
}

// deliver acts on a record for this rank.
func (o *opening) deliver(r record) error {
	op, from := o.op, r.from()
	switch kind := r.kind(); {
	case kind == recordSum:
		o.sum += r.number()
	case kind == recordForward:
		o.forwarded[pairOf(from, int(uint16(r.number())))], o.hasRest = int(r.number()>>16), true
	case kind == recordSize:
		o.hasRest = true
		return o.hear(from, int(r.number()))
	case kind == recordForAll:
		if place := op.placeForAll(from); len(place) == len(r.payload()) {
			copy(place, r.payload())
			return nil
		}
		return errBadRecord
	case op.pattern == addresses:
		*op.recvBlock(from) = bytes.Clone(r.payload())
	default:
		if err := o.hear(from, len(r.payload())); err != nil {
			return err
		}
		copy(*op.recvBlock(from), r.payload())
	}
	return nil
}

// hear checks the size of the block that a rank sends this one.
func (o *opening) hear(from, size int) error {
	if expected := len(*o.op.recvBlock(from)); size != expected {
		return o.op.SizeMismatch(o.op.comm.peer(from), expected, size)
	}
	o.heard[from] = true
	return nil
}

// placeForAll returns where a rank's record for all belongs.
func (op *operation) placeForAll(from int) []byte {
	switch op.pattern {
	case parts:
		return op.buffers[schedule.Output][op.partStart(from):op.partStart(from+1)]
	case operands:
		return op.buffers[schedule.Scratch][op.comm.layout.Position(from)*op.block:][:op.block]
	default:
		return op.buffers[schedule.Output]
	}
}

// finish checks that all ranks agree on the sizes, and plans what is left.
func (o *opening) finish() bool {
	op := o.op
	if op.pattern == blocks && op.block == varied {
		for from, heard := range o.heard {
			if heard || from == op.comm.rank {
				continue
			} else if err := o.hear(from, 0); err != nil {
				op.Fail(err)
				return false
			}
		}
	}
	if o.sum != 0 { // two other ranks disagree, and one of them will say so
		op.AwaitFailure()
		return false
	}
	if o.hasRest {
		op.planRest()
	}
	return true
}
