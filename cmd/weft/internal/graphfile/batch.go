package graphfile

import (
	"encoding/binary"
	"math/bits"
	"os"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/internal/memory"
	"github.com/weft-hpc/weft/internal/pages"
	"github.com/weft-hpc/weft/xcsr/coo"
)

// A batch holds entries in about as many bytes as their text has, as records that
// follow one another. A record is a header of 32 bits, its row, its column and its
// value. From its low end, the header has the bytes in the row less one (3 bits),
// the same for the column, and the bytes in the whole record.
//
// Rows and columns are rotated left by a bit, so that the ends with which a parser
// marks names are short too. They are loaded as whole words, so a batch has
// loadSlack bytes of capacity past its length.
type batch []byte

const (
	headerBytes = 4
	loadSlack   = 8
	maxOverhead = headerBytes + 2*8 // of a record, beside its value
)

func newBatch(size int) batch { return pages.MakePart[byte](size + loadSlack)[:size] }

// resized returns a batch with any contents, in b's memory if that has room.
func (b batch) resized(size int) batch {
	if size+loadSlack <= cap(b) {
		return b[:size]
	}
	b.release()
	return newBatch(size + size/16)[:size]
}

// release returns the pages of a batch that is no longer needed, without waiting
// for the garbage collector.
func (b batch) release() { releasePages(b[:cap(b)]) }

func releasePages(unused []byte) {
	const worthACall = 64 << 10
	if page := os.Getpagesize(); len(unused) >= worthACall+page {
		unused = unused[-memory.Address(unused)%uint64(page):]
		_ = unix.Madvise(unused[:len(unused)/page*page], unix.MADV_DONTNEED) // if not now, they are collected later
	}
}

// A header describes one record.
type header uint32

func (b batch) header(at int) header {
	return header(binary.LittleEndian.Uint32(b[at : at+headerBytes]))
}

func (h header) rowBytes() int { return int(h&7) + 1 }
func (h header) colBytes() int { return int(h>>3&7) + 1 }
func (h header) size() int     { return int(h >> 6) }

// valueStart returns the offset of the value in the record.
func (h header) valueStart() int { return headerBytes + h.rowBytes() + h.colBytes() }

func (b batch) row(at int, h header) uint64 { return b.end(at+headerBytes, h.rowBytes()) }
func (b batch) col(at int, h header) uint64 { return b.end(at+headerBytes+h.rowBytes(), h.colBytes()) }

func (b batch) end(at, length int) uint64 {
	return bits.RotateLeft64(binary.LittleEndian.Uint64(b[at:at+8])&(^uint64(0)>>(-8*length&63)), -1)
}

// put stores a record at an offset, with room for maxOverhead bytes and the
// value, and returns the offset after it.
func (b batch) put(at int, row, col uint64, value []byte) int {
	row, col = bits.RotateLeft64(row, 1), bits.RotateLeft64(col, 1)
	rowBytes, colBytes := (bits.Len64(row|1)+7)>>3, (bits.Len64(col|1)+7)>>3
	size := headerBytes + rowBytes + colBytes + len(value)
	record := b[at : at+maxOverhead+len(value)]
	binary.LittleEndian.PutUint32(record, uint32(size<<6|(colBytes-1)<<3|(rowBytes-1)))
	binary.LittleEndian.PutUint64(record[headerBytes:], row)
	binary.LittleEndian.PutUint64(record[headerBytes+rowBytes:], col)
	copy(record[size-len(value):], value)
	return at + size
}

// An entryLog is the entries that one rank has, as a batch for each round of
// reading. Round by round and rank by rank is the order of the file.
type entryLog struct {
	batches []batch
	entries int
	bytes   int
	scratch batch
}

// pack returns entries as a batch that lasts until the next call.
func (l *entryLog) pack(e *coo.Entries, t coo.Type) batch {
	l.scratch = l.scratch.resized(e.Len()*maxOverhead + len(e.Values))
	at, rest := 0, e.Values
	for i, row := range e.Rows {
		var value []byte
		value, rest = t.Next(rest)
		at = l.scratch.put(at, row, e.Cols[i], value)
	}
	return l.scratch[:at]
}

// add keeps a copy of a batch, with room to take in about as much from other ranks.
func (l *entryLog) add(b batch, entries int) {
	l.batches = append(l.batches, append(batch(nil).resized(len(b))[:0], b...))
	l.entries, l.bytes = l.entries+entries, l.bytes+len(b)
}

// renumber lets change replace the rows and columns of each batch in turn.
func (l *entryLog) renumber(change func(ends []uint64) error) error {
	var ends []uint64
	for i, b := range l.batches {
		ends = ends[:0]
		for at := 0; at < len(b); at += b.header(at).size() {
			ends = append(ends, b.row(at, b.header(at)), b.col(at, b.header(at)))
		}
		if err := change(ends); err != nil {
			return err
		}
		l.scratch = l.scratch.resized(len(b) + len(ends)/2*maxOverhead)
		size := 0
		for at, next := 0, ends; at < len(b); next = next[2:] {
			h := b.header(at)
			size = l.scratch.put(size, next[0], next[1], b[at+h.valueStart():at+h.size()])
			at += h.size()
		}
		l.bytes += size - len(b)
		l.replace(i, size)
		copy(l.batches[i], l.scratch)
	}
	return nil
}

// replace makes a batch one of the given size, with any contents.
func (l *entryLog) replace(i, size int) {
	b := l.batches[i].resized(size)
	releasePages(b[size:cap(b)])
	l.batches[i] = b
}
