package kernel

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/internal/memory"
)

// fenced returns n values between two pages that fault when touched. They lie
// against the first page or, if atEnd, against the second.
func fenced[T any](t *testing.T, n int, atEnd bool) []T {
	page, size := os.Getpagesize(), n*memory.SizeOf[T]()
	room := (size + page - 1) / page * page
	mem, err := unix.Mmap(-1, 0, room+2*page, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err == nil && room > 0 {
		err = unix.Mprotect(mem[page:][:room], unix.PROT_READ|unix.PROT_WRITE)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = unix.Munmap(mem) })
	if atEnd {
		page += room - size
	}
	return memory.Values[T](mem[page:], n)
}

// A scenario has one rank's cells go to two owners, one of them itself.
type scenario struct {
	use                      Instructions
	valueSize                int
	counted, streamed, atEnd bool
	shift                    uint64
	firstRow, firstCol       int
	heavyBucket              int
}

type testCell struct {
	row, col int
	values   []byte
}

const testRows, testCols, testCut = 40, 300, 131

// check returns whether any cell went through a bin.
func (s scenario) check(t *testing.T, r *rand.Rand) (binned bool) {
	sender, cells := s.makeSender(t, r)
	tallies := make([]Tally, len(sender.Blocks)+len(sender.Slots))
	if inRange, _ := sender.Count(tallies); !inRange {
		t.Fatal("Count refuses valid cells")
	}
	receiver := *sender
	receiver.Src, receiver.Self = Cells{}, 2
	staying, finishSender := s.makeResult(t, sender, tallies)
	arriving, finishReceiver := s.makeResult(t, &receiver, tallies)
	sender.Staying = staying

	sent := sender.Out
	if r.IntN(2) == 0 {
		sent = fenced[byte](t, len(sent), s.atEnd)
		sender.Relay = sent
	}
	inlet, at := Inlet{FirstRow: s.firstRow, Cursors: arriving}, Position{}
	for at.Cell < len(cells) || len(sender.Unsent[2]) > 0 {
		start := cacheLine * r.IntN(len(sender.Out)/cacheLine-1)
		sender.OpenSlot(2, start, len(sender.Out))
		sender.Pack(&at, min(at.Cell+r.IntN(100), len(cells)))
		receiver.Unpack(&inlet, sent[start:sender.CloseSlot(2)])
	}

	slices.SortStableFunc(cells, func(a, b testCell) int { return a.col - b.col })
	if !slices.EqualFunc(append(finishSender(), finishReceiver()...), cells, func(a, b testCell) bool {
		return a.row == b.row && a.col == b.col && bytes.Equal(a.values, b.values)
	}) {
		t.Errorf("%+v differs from a stable sort", s)
	}
	return sender.binned && receiver.binned
}

func (s scenario) makeSender(t *testing.T, r *rand.Rand) (*Kernel, []testCell) {
	first, width := uint64(s.firstCol), s.firstCol+testCols
	k := &Kernel{
		Use: s.use, Counted: s.counted, ValueSize: s.valueSize, Shift: s.shift, Streamed: s.streamed, HeavyBucket: s.heavyBucket,
		RowCounts: fenced[uint32](t, testRows, s.atEnd), FirstRow: s.firstRow, Self: 1,
		Blocks: make([]Block, (width-1)>>s.shift+1),
		Slots:  []Slot{{Limit: first}, {First: first, Limit: first + testCut}, {First: first + testCut, Limit: uint64(width)}},
		Out:    fenced[byte](t, 4096, s.atEnd), Unsent: make([][]byte, 3),
	}
	var cells []testCell
	var values []byte
	for row := range testRows {
		for range r.IntN(3) * r.IntN(40) {
			cell := testCell{s.firstRow + row, s.firstCol + max(r.IntN(testCols+100)-100, 0), nil}
			count := 1
			if s.counted {
				count = r.IntN(5)
			}
			for range count * s.valueSize {
				cell.values = append(cell.values, byte(r.Uint32()))
			}
			k.RowCounts[row]++
			cells, values = append(cells, cell), append(values, cell.values...)
			k.Src.Counts = append(k.Src.Counts, uint32(count))
		}
	}
	counts := k.Src.Counts
	k.Src = s.makeCells(t, Cursor{len(cells), len(values)}, width > 1<<32)
	copy(k.Src.Counts, counts)
	copy(k.Src.Values, values)
	for i, cell := range cells {
		k.Src.setIndex(i, uint64(cell.col))
	}
	return k, cells
}

func (s scenario) makeCells(t *testing.T, size Cursor, wide bool) Cells {
	c := Cells{Values: fenced[byte](t, size.Byte, s.atEnd)}
	if wide {
		c.Wide = fenced[uint64](t, size.Cell, s.atEnd)
	} else {
		c.Indices = fenced[uint32](t, size.Cell, s.atEnd)
	}
	if s.counted {
		c.Counts = fenced[uint32](t, size.Cell, s.atEnd)
	}
	return c
}

// makeResult lays out k's buckets. finish sorts them and lists their cells.
func (s scenario) makeResult(t *testing.T, k *Kernel, tallies []Tally) (cursors []Cursor, finish func() []testCell) {
	first, limit := int(k.Slots[k.Self].First), int(k.Slots[k.Self].Limit)
	tallies = tallies[first>>s.shift+k.Self : (limit-1)>>s.shift+k.Self+1]
	starts := []Cursor{{}}
	for i, tally := range tallies {
		starts = append(starts, Cursor{starts[i].Cell + tally.Cells, starts[i].Byte + tally.Values*s.valueSize})
	}
	size := starts[len(tallies)]
	k.Base = uint64(first) >> s.shift << s.shift
	k.Dst, k.Keys = s.makeCells(t, size, s.firstRow+testRows > 1<<32), fenced[uint16](t, size.Cell, s.atEnd)
	cursors = slices.Clone(starts[:len(tallies)])
	k.OpenBins(cursors, 1<<20)

	return cursors, func() (cells []testCell) {
		for i, at := range cursors {
			k.CloseBin(at, tallies[i].Cells)
		}
		var sorter Sorter
		rowCounts := make([]uint32, limit-first)
		for i, tally := range tallies {
			blockStart := int(k.Base) + i<<s.shift - first
			rows := rowCounts[max(blockStart, 0):min(blockStart+1<<s.shift, len(rowCounts))]
			if rows[0] = uint32(tally.Cells); s.shift > 0 && tally.Cells > 0 {
				sorter.Sort(k, starts[i], starts[i+1], max(-blockStart, 0), rows)
			}
		}
		values := k.Dst.Values
		for i, n := range rowCounts {
			for range n {
				size := int(k.valuesIn(&k.Dst, len(cells))) * s.valueSize
				cells, values = append(cells, testCell{int(k.Dst.Index(len(cells))), first + i, values[:size]}), values[size:]
			}
		}
		return cells
	}
}

// Every set of loops, at every size that has a path of its own, agrees with a
// stable sort and stays inside its arrays.
func TestLoops(t *testing.T) {
	for use := range Best() + 1 {
		for _, size := range []int{0, 1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 32, 33, 40, 63, 64, 65, 128, 129, 700} {
			t.Run(fmt.Sprintf("set %d size %d", use, size), func(t *testing.T) {
				r, binned := rand.New(rand.NewPCG(uint64(size), 0)), false
				for i := range 24 {
					s := scenario{
						use: use, valueSize: size, counted: i&1 != 0, atEnd: i&2 != 0, streamed: r.IntN(2) == 0,
						shift: []uint64{0, 3, 6}[i/8], firstRow: r.IntN(1000), firstCol: r.IntN(1000), heavyBucket: i & 4 << 30,
					}
					binned = s.check(t, r) || binned
				}
				if want := use != Portable && size >= 4 && size <= smallCell; binned != want {
					t.Errorf("bins used: %t, want %t", binned, want)
				}
			})
		}
	}
}

func TestIDsAround32Bits(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	for _, firstRow := range []int{0, 1<<32 - testRows, 1<<32 - 7, 1 << 40} {
		for _, firstCol := range []int{0, 1<<32 - testCols, 1<<32 - 50, 1<<32 - 200, 1<<33 + 9} {
			scenario{
				use: Best(), valueSize: 8, counted: r.IntN(2) == 0, shift: MaxShift,
				firstRow: firstRow, firstCol: firstCol, heavyBucket: r.IntN(2) << 30,
			}.check(t, r)
		}
	}
}
