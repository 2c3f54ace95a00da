package collective

import "unsafe"

// protocolVersion changes with anything that ranks send each other.
const protocolVersion = 1

// A frame fills one slot of a peer's ring: a header, then a payload.
type frameKind uint8

const (
	// The first frame of a block is one of these four.
	frameData         frameKind = iota // with the block's first piece; the rest follow unasked
	frameAsk                           // the block is too long to send unasked
	frameOffer                         // with an offer: read the block where it is
	frameOfferPrivate                  // the same, of memory that is not shared on the host

	frameMore   // with a further piece
	frameStream // reply: send the block in pieces
	frameDone   // reply: the block has been read
)

// A header is in the host's byte order, which is little-endian on every
// platform that Weft builds for.
type header struct {
	word     uint64 // length, call and frame kind
	comm     uint32 // the receiver's id for the communicator
	sequence uint32 // the operation's number in it
	terms    uint64 // what the ranks must agree on; see call
}

func headerWord(length int, call call, kind frameKind) uint64 {
	return uint64(length)<<16 | uint64(call)<<8 | uint64(kind)
}

// length is the piece's in frameMore, and else the block's.
func (h *header) length() int     { return int(h.word >> 16) }
func (h *header) call() call      { return call(h.word >> 8) }
func (h *header) kind() frameKind { return frameKind(h.word) }

func (h *header) payloadBytes(piece int) int {
	switch h.kind() {
	case frameData, frameMore:
		return min(h.length(), piece)
	case frameOffer, frameOfferPrivate:
		return offerBytes
	default:
		return 0
	}
}

// An offer tells a receiver where to read a block.
type offer struct {
	address uint64
	keys    [maxRails]uint32
}

const (
	maxBlockBytes = 1<<47 - 1 // what a process can address, and a header say
	maxRails      = 4
	cacheLine     = 64
	headerBytes   = int(unsafe.Sizeof(header{}))
	offerBytes    = int(unsafe.Sizeof(offer{}))
	// A frame starts this far into its slot, so that the payload is aligned.
	framePadding = cacheLine - headerBytes
	// lastWordsBytes is the room for the error with which a peer leaves.
	lastWordsBytes = 768
)

// The immediate data of a notice: the credits that it returns, and what it announces.
const (
	creditMask      = 0xff
	noticeFrame     = 1 << 8
	noticeLastWords = 1 << 9 // their length is in the high half
)

func bytesOf[T header | offer](value *T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(value)), unsafe.Sizeof(*value))
}

func headerOf(frame []byte) *header { return (*header)(unsafe.Pointer((*[headerBytes]byte)(frame))) }
