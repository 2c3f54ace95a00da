package verbs

import "encoding/binary"

// A tcpFrame is the header of one message on a connection.
type tcpFrame struct {
	kind      tcpKind
	head      uint16 // bytes of a placeable payload that must go where it is aimed
	immediate uint32
	key       uint32
	size      uint32
	address   uint64
}

type tcpKind uint16

const (
	tcpWrite     = tcpKind(Write)  // size bytes follow
	tcpNotify    = tcpKind(Notify) // likewise
	tcpRead      = tcpKind(Read)
	tcpPlaceable = iota // a tcpNotify that was inline
	tcpReply            // size bytes follow, for the oldest tcpRead
	tcpRefusal          // of a request; the connection then ends
)

const tcpFrameBytes = 24

func (f *tcpFrame) appendTo(b []byte) []byte {
	b = binary.LittleEndian.AppendUint64(b, uint64(f.kind)|uint64(f.head)<<16|uint64(f.immediate)<<32)
	b = binary.LittleEndian.AppendUint64(b, uint64(f.key)|uint64(f.size)<<32)
	return binary.LittleEndian.AppendUint64(b, f.address)
}

func (f *tcpFrame) decode(b []byte) {
	first, second := binary.LittleEndian.Uint64(b), binary.LittleEndian.Uint64(b[8:])
	*f = tcpFrame{
		kind: tcpKind(first), head: uint16(first >> 16), immediate: uint32(first >> 32),
		key: uint32(second), size: uint32(second >> 32), address: binary.LittleEndian.Uint64(b[16:]),
	}
}
