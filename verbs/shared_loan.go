package verbs

import (
	"encoding/binary"

	"github.com/weft-hpc/weft/internal/memory"
)

// A write to a fixed place moves each cache line between cores twice: the writer
// takes it back from the last reader, and then the reader fetches it. A loan
// buffer instead stays with its reader, who fills it for the way back
// while its lines are still there. So they move once for each use.
//
// Each end of a queue brings Config.Loans of them. One that has sent them all
// writes in place, so traffic in one direction needs no flow control of its own.
type loanPool struct {
	buffers [][]byte // this end's, then the peer's
	held    []uint32 // those that are here and free, the most recently read last
	lent    uint32   // the one that the caller is reading
}

// A loanRef follows the head in a notice: a loan buffer's number at the receiving
// end, and the bytes in it.
type loanRef [8]byte

// pair takes up the buffers of both ends, if they are alike.
func (s *loanPool) pair(here, there [][]byte) {
	if len(here) == 0 || len(here) != len(there) || len(here[0]) != len(there[0]) {
		return
	}
	s.buffers, s.held = append(here, there...), make([]uint32, 0, 2*len(here))
	for number := range here {
		s.held = append(s.held, uint32(number))
	}
}

// load puts data in a buffer, if one is here and large enough.
func (s *loanPool) load(data []byte) (t loanRef, ok bool) {
	last := len(s.held) - 1
	if last < 0 || len(data) > len(s.buffers[0]) {
		return t, false
	}
	number, count := s.held[last], uint32(len(s.buffers))
	s.held = s.held[:last]
	binary.NativeEndian.PutUint32(t[:], (number+count/2)%count)
	binary.NativeEndian.PutUint32(t[4:], uint32(memory.Copy(s.buffers[number], data)))
	return t, true
}

// lend returns the data in a buffer that has arrived, or nil for a bad reference.
func (s *loanPool) lend(t loanRef) []byte {
	number, size := binary.NativeEndian.Uint32(t[:]), binary.NativeEndian.Uint32(t[4:])
	if int(number) >= len(s.buffers) || int(size) > len(s.buffers[number]) {
		return nil
	}
	s.lent = number
	return s.buffers[number][:size]
}

// takeBack frees the buffer that was lent.
func (s *loanPool) takeBack() { s.held = append(s.held, s.lent) }
