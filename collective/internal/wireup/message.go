package wireup

import (
	"encoding/binary"

	"github.com/weft-hpc/weft/collective/internal/link"
)

// A message is what a rank tells the others at start-up: numbers and strings of
// bytes, read in the order in which they were put. Reading too far makes it nil.
type message []byte

func (m *message) putNumber(n uint64) { *m = binary.AppendUvarint(*m, n) }

func (m *message) putBytes(b []byte) {
	m.putNumber(uint64(len(b)))
	*m = append(*m, b...)
}

func (m *message) number() uint64 {
	n, size := binary.Uvarint(*m)
	if size <= 0 {
		*m = nil
		return 0
	}
	*m = (*m)[size:]
	return n
}

func (m *message) bytes() []byte {
	size := m.number()
	if size > uint64(len(*m)) {
		*m = nil
		return nil
	}
	b := (*m)[:size]
	*m = (*m)[size:]
	return b
}

func (m *message) putArena(a link.ArenaAddress) {
	m.putNumber(uint64(a.Piece))
	m.putNumber(uint64(len(a.Rails)))
	for _, rail := range a.Rails {
		m.putBytes(rail.Endpoint)
		m.putNumber(rail.Base)
		m.putNumber(uint64(rail.Key))
	}
}

func (m *message) arena() link.ArenaAddress {
	a := link.ArenaAddress{Piece: int(m.number())}
	for range min(m.number(), link.MaxRails) {
		a.Rails = append(a.Rails, link.RailAddress{Endpoint: m.bytes(), Base: m.number(), Key: uint32(m.number())})
	}
	return a
}

// putQueues puts the part of an address that is not its arena's.
func (m *message) putQueues(a link.Address) {
	m.putNumber(uint64(a.Index))
	for _, queue := range a.Queues[:len(a.Rails)] {
		m.putNumber(uint64(queue))
	}
}

func (m *message) queues(arena link.ArenaAddress) link.Address {
	a := link.Address{ArenaAddress: arena, Index: int(m.number())}
	for i := range arena.Rails {
		a.Queues[i] = uint32(m.number())
	}
	return a
}
