package kernel

import "encoding/binary"

// An Inlet is the state of the records that arrive from one rank.
type Inlet struct {
	FirstRow int    // the sender's
	Cursors  Table  // for each bucket here, where the sender's next cell goes
	unfilled []byte // where the rest of a record that was cut short goes
	bucket   int    // of that record

	header      [maxHeaderSize]byte // of a record that was cut before its values
	headerBytes int
}

// IsFilling reports whether a cell of a bucket still lacks some of its values.
func (in *Inlet) IsFilling(bucket int) bool { return len(in.unfilled) > 0 && in.bucket == bucket }

// unpackBytes is the most that is unpacked between two polls.
const unpackBytes = 32 << 10

// Unpack stages the next of the records that another rank packed, which may be cut anywhere.
func (k *Kernel) Unpack(in *Inlet, records []byte) {
	if in.headerBytes > 0 {
		records = records[k.unpackHeader(in, records):]
	}
	n := copy(in.unfilled, records)
	in.unfilled, records = in.unfilled[n:], records[n:]
	for ; len(records) > 0; records = records[n:] {
		if n = 0; k.fast != nil {
			n = k.unpackWhole(in, records[:min(len(records), unpackBytes)])
			k.poll()
		}
		if n == 0 && len(records) < k.headerSize() {
			n = k.unpackHeader(in, records)
		} else if n == 0 {
			n = k.unpackOne(in, records)
		}
	}
}

// unpackHeader collects a header that comes in pieces, and returns the bytes that it used.
func (k *Kernel) unpackHeader(in *Inlet, records []byte) int {
	header := in.header[:k.headerSize()]
	n := copy(header[in.headerBytes:], records)
	if in.headerBytes += n; in.headerBytes == len(header) {
		in.headerBytes = 0
		k.unpackOne(in, header)
	}
	return n
}

// unpackWhole stages the whole records in assembly, and returns their size.
func (k *Kernel) unpackWhole(in *Inlet, records []byte) int {
	last := len(records) - k.headerSize()
	if size := k.headerSize() + k.ValueSize; !k.Counted {
		last = (len(records)/size - 1) * size
	}
	if last < 0 {
		return 0
	}
	k.operands.from.Values = records
	return k.fast(k, unpackLoop, k.operands.aim(last+1, &k.staging, in.Cursors, int(k.base>>k.Shift)))
}

// unpackOne also takes a record that is cut short. It returns the bytes that it used.
func (k *Kernel) unpackOne(in *Inlet, records []byte) int {
	keyAndRow, count, header := binary.LittleEndian.Uint64(records), uint32(1), k.headerSize()
	if k.Counted {
		count = binary.LittleEndian.Uint32(records[8:])
	}
	values := k.stageOne(in.Cursors, uint32(keyAndRow), sourceRow(in.FirstRow, uint32(keyAndRow>>32)), count)
	n := copy(values, records[header:])
	in.unfilled, in.bucket = values[n:], k.bucketHere(uint32(keyAndRow))
	return header + n
}
