package collective

import "encoding/binary"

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
