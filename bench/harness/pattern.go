package harness

import "encoding/binary"

const cacheLine = 64

// fillBlock writes contents that differ with the sender, the receiver, the size
// and the offset.
func fillBlock(block []byte, from, to int) {
	const step = 0xd6e8feb86659fd93
	word := uint64(from)*0x9e3779b97f4a7c15 + uint64(to)*0xc2b2ae3d27d4eb4f + uint64(len(block))
	for ; len(block) >= 8; block = block[8:] {
		word += step
		binary.LittleEndian.PutUint64(block, word)
	}
	copy(block, binary.LittleEndian.AppendUint64(nil, word+step))
}

// stampLines changes one byte in each cache line. That moves as many lines
// between cores as writing all the bytes would, and costs the same in Go and C.
func stampLines(block []byte, stamp byte) {
	for at := uint(0); at < uint(len(block)); at += cacheLine {
		block[at] = stamp
	}
}

// staleLines is nonzero if any cache line lacks the stamp.
func staleLines(block []byte, stamp byte) (stale byte) {
	for at := uint(0); at < uint(len(block)); at += cacheLine {
		stale |= block[at] ^ stamp
	}
	return stale
}
