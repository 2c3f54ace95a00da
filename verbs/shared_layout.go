package verbs

import (
	"sync/atomic"
	"unsafe"
)

const (
	cacheLine      = 64
	regionBits     = 10
	sharedRegions  = 1 << regionBits
	keyGenerations = 1<<(32-regionBits) - 1 // a key is one of these, from 1, above an index
	// Notices lie a page apart, so that reading one does not prefetch the next
	// from under its sender; and a line more, so that they share no cache set.
	noticeLines = 65
	noticeHead  = 16
	noticeRoom  = 4*cacheLine - noticeHead // more travels faster in a loan buffer
)

// A control block heads an endpoint's shared memory. Its inboxes follow, one
// ring of notices for each queue.
type control struct {
	cookie   uint64        // tells a peer that it has mapped the right thing; zero once closed
	sleeping atomic.Uint32 // the owner wants a byte in its wake-up pipe
	_        [2*cacheLine - 12]byte
	regions  [sharedRegions]regionEntry // indexed by a key's low bits
}

// A regionEntry describes a region to peers. Its fields hold while serial does.
// Keys are too short for that: one comes round after 2^22 registrations.
type regionEntry struct {
	serial atomic.Uint64 // never used twice; zero when free
	key    uint32
	access Access
	base   uint64
	length int
	offset int64 // in the owner's memfd, or private
}

const private = -1

// A notice carries its write, or the head of a long one, like an adapter that
// scatters small payloads to its completion entries. So the shortest messages
// cross between cores as a single cache line.
type notice struct {
	number    atomic.Uint32 // counts from 1; stored last
	immediate uint32
	carried   placement
	data      [noticeRoom]byte
	_         [noticeLines*cacheLine - noticeHead - noticeRoom]byte
}

// A placement says where a notice's data belongs: region, size and offset.
type placement uint64

// withLoanRef marks a placement that a loanRef follows.
const withLoanRef placement = 1 << 23

func newPlacement(key uint32, offset uint64, size int) placement {
	return placement(offset<<24 | uint64(size)<<regionBits | uint64(key%sharedRegions))
}

func (c placement) region() int { return int(c % sharedRegions) }
func (c placement) size() int   { return int(c & (withLoanRef - 1) >> regionBits) }
func (c placement) offset() int { return int(c >> 24) }

// These fail to compile unless the sizes are whole cache lines.
var (
	_ [0]struct{} = [unsafe.Sizeof(notice{}) - noticeLines*cacheLine]struct{}{}
	_ [0]struct{} = [unsafe.Sizeof(control{}) % cacheLine]struct{}{}
)

// sharedAddress is Address.Endpoint for shared memory.
type sharedAddress struct {
	PID      int32
	Memory   int32 // descriptors in that process
	WakePipe int32
	Queues   int32
	Depth    int32 // of an inbox; a power of two
	Offset   int64 // of the control block in Memory
	Base     uint64
	Cookie   uint64

	LoanFile  int32 // the descriptor of the file of loan buffers, if there are any
	Loans     int32 // for each queue
	LoanBytes int32
}

func (a *sharedAddress) size() int {
	return int(unsafe.Sizeof(control{})) + int(a.Queues)*int(a.Depth)*noticeLines*cacheLine
}

func (a *sharedAddress) inbox(mem []byte, queue int) []notice {
	start := int(unsafe.Sizeof(control{})) + queue*int(a.Depth)*noticeLines*cacheLine
	return unsafe.Slice((*notice)(unsafe.Pointer(&mem[start])), a.Depth)
}

// loanStride keeps the loan buffers' first lines out of each other's cache sets.
func (a *sharedAddress) loanStride() int {
	return (int(a.LoanBytes)+cacheLine-1)/cacheLine*cacheLine | cacheLine
}

func (a *sharedAddress) loanFileSize() int { return int(a.Queues) * int(a.Loans) * a.loanStride() }

func (a *sharedAddress) loanBuffers(loanFile []byte, queue int) (buffers [][]byte) {
	for i := range int(a.Loans) {
		buffers = append(buffers, loanFile[(queue*int(a.Loans)+i)*a.loanStride():][:a.LoanBytes])
	}
	return buffers
}

func controlOf(mem []byte) *control { return (*control)(unsafe.Pointer(&mem[0])) }

func (c *control) isOpen(cookie uint64) bool { return atomic.LoadUint64(&c.cookie) == cookie }
