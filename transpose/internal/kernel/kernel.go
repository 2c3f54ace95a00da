// Package kernel holds the transposer's loops over cells. It does not
// communicate, and sees values only as bytes.
//
// A cell passes through up to four loops. [Kernel.Count] tallies it.
// [Kernel.Pack] stages it in its bucket of the result if it stays on this rank,
// and otherwise writes it to a slot as a record, which [Kernel.Unpack] stages on
// the rank that receives it. [Sorter.Sort] moves it within its bucket.
//
// A bucket is the part of an aligned block of 1<<Shift result rows that one rank
// owns. A cell's key is the low bits of its result row. A record is the key, the
// source row counted from the sender's first, the number of values if Counted
// (each 32 bits), and then the values.
//
// The loops that move cells have a twin in assembly, which trusts the tallies:
// they must come from Count, on input that has not changed since.
package kernel

// MaxShift lets a row's place in its bucket fit in 16 bits.
const MaxShift = 16

// Cells are the arrays of a matrix that have an entry for each cell.
type Cells struct {
	Indices []uint32
	Wide    []uint64 // used in place of Indices if not empty
	Counts  []uint32
	Values  []byte
}

// Len returns the number of cells.
func (c *Cells) Len() int { return len(c.Indices) + len(c.Wide) }

// Index returns the index of a cell.
func (c *Cells) Index(cell int) uint64 {
	if len(c.Wide) > 0 {
		return c.Wide[cell]
	}
	return uint64(c.Indices[cell])
}

func (c *Cells) setIndex(cell int, index uint64) {
	if len(c.Wide) > 0 {
		c.Wide[cell] = index
	} else {
		c.Indices[cell] = uint32(index)
	}
}

// A Cursor is a place in [Cells], or the distance between two.
type Cursor struct{ Cell, Byte int }

func (c Cursor) plus(d Cursor) Cursor  { return Cursor{c.Cell + d.Cell, c.Byte + d.Byte} }
func (c Cursor) minus(d Cursor) Cursor { return Cursor{c.Cell - d.Cell, c.Byte - d.Byte} }

// A Slot is the part of [Kernel.Out] that collects the records for one rank.
type Slot struct {
	Next, End    int    // the room that is left
	relayed      int    // what lies before this is in the Relay already
	First, Limit uint64 // the rank's first result row, and the first past its own
}

// An Instructions value names a set of loops.
type Instructions uint8

// Each set needs the processor features of those before it.
const (
	Portable Instructions = iota
	AVX2
	AVX512
)

// A Kernel is the state that the loops share during one transpose.
type Kernel struct {
	Use       Instructions // at most Best
	Counted   bool         // cells differ in size; if not, each has one value
	ValueSize int
	Shift     uint64

	Src       Cells
	RowCounts []uint32 // cells in each row of Src
	FirstRow  int      // of Src

	Self    int
	Blocks  []Block
	Base    uint64 // the first row of the first block here
	Slots   []Slot // for each rank
	Out     []byte
	Relay   []byte   // if not nil, slots end up here, written past the cache; it starts on a cache line
	Unsent  [][]byte // for each rank, the rest of the values of a record that was cut short
	Staying []Cursor // for each bucket here, where this rank's next cell goes

	Dst  Cells
	Keys []uint16 // each staged cell's key; unused if Shift is 0

	HeavyBucket int // bytes; a larger one is sorted in half the scratch memory, at some cost in time

	Streamed bool // values are staged past the cache
	binned   bool // cells are staged through bins
	bins     []byte
}

// HeaderSize returns the size of a record without its values.
func (k *Kernel) HeaderSize() int {
	if k.Counted {
		return 12
	}
	return 8
}

// Owner returns the rank that has the given result row.
func (k *Kernel) Owner(row uint64) int {
	rank := k.Blocks[row>>(k.Shift&63)].owner
	for row >= k.Slots[rank].Limit {
		rank++
	}
	return rank
}

// valuesIn returns the number of values in a cell of c.
func (k *Kernel) valuesIn(c *Cells, cell int) uint32 {
	if k.Counted {
		return c.Counts[cell]
	}
	return 1
}

// withBytes fills in a cursor's Byte where cells are all alike, as the loops do not keep it then.
func (k *Kernel) withBytes(at Cursor) Cursor {
	if !k.Counted {
		at.Byte = at.Cell * k.ValueSize
	}
	return at
}

// advance moves a cursor past a cell of the given size and returns where it was.
func (k *Kernel) advance(at *Cursor, size int) Cursor {
	was := k.withBytes(*at)
	*at = was.plus(Cursor{1, size})
	return was
}

// loops are the assembly twins for one class of cells.
type loops struct {
	pack    func(k *Kernel, at *Position, stop int)        // up to stop, or a record that does not fit whole
	unpack  func(k *Kernel, in *Inlet, records []byte) int // returns the size of the whole records
	scatter func(k *Kernel, s *Sorter)
}
