package kernel

import (
	"encoding/binary"

	"github.com/weft-hpc/weft/internal/memory"
)

// OpenSlot gives a rank's slot the room from start to end, and begins it with as
// much as fits of what was left unsent. With a Relay, start must be a multiple of
// the cache line.
func (k *Kernel) OpenSlot(rank, start, end int) {
	n := copy(k.Out[start:end], k.Unsent[rank])
	k.Unsent[rank] = k.Unsent[rank][n:]
	slot := &k.Slots[rank]
	slot.relayed, slot.Next, slot.End = start, start+n, end
}

// CloseSlot finishes a rank's slot, and returns the end of its records.
func (k *Kernel) CloseSlot(rank int) int {
	slot := &k.Slots[rank]
	if k.Relay != nil {
		memory.Stream(k.Relay[slot.relayed:], k.Out[slot.relayed:slot.Next])
	}
	return slot.Next
}

// assemblyBatch is short enough for the garbage collector, which cannot interrupt
// assembly, to wait for.
const assemblyBatch = 1 << 14

// Pack routes cells until the position reaches stop, or a cell whose slot is
// full. The last record in a slot may be cut short, so no cell is too large.
func (k *Kernel) Pack(at *Position, stop int) {
	fast, ok := k.assembly()
	for at.Cell < stop {
		if batchEnd := min(stop, at.Cell+assemblyBatch); ok {
			if fast.pack(k, at, batchEnd); at.Cell == batchEnd {
				continue
			}
		}
		if !k.packOne(at) {
			return
		}
	}
}

func (k *Kernel) packOne(at *Position) bool {
	row, index, count := k.enterRow(at), k.Src.Index(at.Cell), k.valuesIn(&k.Src, at.Cell)
	values := k.Src.Values[at.Byte:][:int(count)*k.ValueSize]
	rank := k.Owner(index)
	slot := &k.Slots[rank]
	key := uint32(index)
	if rank == k.Self {
		copy(k.stage(k.Staying, key, k.FirstRow+row, count), values)
	} else {
		room, header := k.Out[slot.Next:slot.End], k.HeaderSize()
		if len(room) < header || k.small() && len(room) < header+len(values) {
			return false
		}
		binary.LittleEndian.PutUint64(room, uint64(key)|uint64(row)<<32)
		if k.Counted {
			binary.LittleEndian.PutUint32(room[8:], count)
		}
		n := copy(room[header:], values)
		if slot.Next += header + n; n < len(values) {
			k.Unsent[rank] = values[n:]
		}
	}
	at.Cell++
	at.Byte += len(values)
	return true
}

// An Inlet is the state of the records that arrive from one rank.
type Inlet struct {
	FirstRow int      // the sender's
	Cursors  []Cursor // for each bucket here, where the sender's next cell goes
	Unfilled []byte   // where the rest of a record that was cut short goes
}

// Unpack stages the contents of a slot that another rank packed.
func (k *Kernel) Unpack(in *Inlet, records []byte) {
	n := copy(in.Unfilled, records)
	in.Unfilled, records = in.Unfilled[n:], records[n:]
	if fast, ok := k.assembly(); ok {
		records = records[fast.unpack(k, in, records):]
	}
	for header := k.HeaderSize(); len(records) > 0; records = records[header+n:] {
		keyAndRow, count := binary.LittleEndian.Uint64(records), uint32(1)
		if k.Counted {
			count = binary.LittleEndian.Uint32(records[8:])
		}
		values := k.stage(in.Cursors, uint32(keyAndRow), in.FirstRow+int(keyAndRow>>32), count)
		if n = copy(values, records[header:]); n < len(values) {
			in.Unfilled = values[n:]
		}
	}
}

// stage appends a cell to its bucket and returns the place for its values.
func (k *Kernel) stage(cursors []Cursor, key uint32, row int, count uint32) []byte {
	size := int(count) * k.ValueSize
	at := k.advance(&cursors[(key-uint32(k.Base))>>(k.Shift&31)], size)
	k.Dst.setIndex(at.Cell, uint64(row))
	if k.Counted {
		k.Dst.Counts[at.Cell] = count
	}
	if k.Shift > 0 {
		k.Keys[at.Cell] = uint16(key)
	}
	return k.Dst.Values[at.Byte:][:size]
}
