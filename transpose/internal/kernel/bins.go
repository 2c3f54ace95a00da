package kernel

import (
	"github.com/weft-hpc/weft/internal/memory"
	"github.com/weft-hpc/weft/internal/pages"
)

// Staging a small cell straight into Dst reads three cache lines in order to write
// to them, and in a regular matrix all the buckets' lines fall in the same few
// cache sets. So the assembly can gather each cursor's cells in a bin, and write
// whole bins past the cache. A bin mirrors an aligned stretch of Dst's cells.
const (
	binCells  = 32
	binKeys   = 4 * binCells // the offsets of its arrays; indices come first
	binValues = 6 * binCells

	// smallCell is the largest size of a cell, if all are alike, that has loops of
	// its own. Its record is never cut short.
	smallCell = 64

	cacheLine = 64
)

// small reports whether the cells suit the loops for a single size.
func (k *Kernel) small() bool {
	return !k.Counted && k.ValueSize >= 4 && k.ValueSize <= smallCell && k.Shift > 0
}

// OpenBins gives each cursor a bin, if the cells suit and the bins take at most
// budget bytes. The cursors' Byte fields are then the bins' offsets.
func (k *Kernel) OpenBins(cursors []Cursor, budget int) {
	size := (binValues+binCells*k.ValueSize+cacheLine-1)/cacheLine*cacheLine | cacheLine // an odd number of lines
	addresses := memory.Address(k.Dst.Values) | memory.Address(memory.Bytes(k.Dst.Indices)) | memory.Address(memory.Bytes(k.Keys))
	_, fast := k.assembly()
	if k.binned = fast && k.small() && addresses%cacheLine == 0 && size*len(cursors) <= budget; !k.binned {
		return
	}
	if cap(k.bins) < size*len(cursors) {
		k.bins = pages.Make[byte](size * len(cursors))
	}
	for i := range cursors {
		cursors[i].Byte = i * size
	}
}

// CloseBin writes what is left in the bin of a cursor that has staged the given
// number of cells. Call it only once all cursors are done: a cursor's first bin
// overwrites the cells before its own, which this puts back.
func (k *Kernel) CloseBin(at Cursor, cells int) {
	if !k.binned {
		return
	}
	end := at.Cell % binCells
	start := max(end-cells, 0)
	bin, cell := k.bins[at.Byte:], at.Cell-end+start
	copy(memory.Bytes(k.Dst.Indices[cell:]), bin[4*start:4*end])
	copy(memory.Bytes(k.Keys[cell:]), bin[binKeys:][2*start:2*end])
	copy(k.Dst.Values[cell*k.ValueSize:], bin[binValues:][start*k.ValueSize:end*k.ValueSize])
}
