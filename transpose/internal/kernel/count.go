package kernel

import (
	"bytes"

	"github.com/weft-hpc/weft/internal/memory"
)

// A Tally counts the cells and values that one rank has for one bucket.
type Tally struct{ Cells, Values int }

// A Block is 1<<Shift result rows. Nearly all blocks have a single owner, so
// the loops try the first before they search.
type Block struct {
	owner int    // of the first row
	limit uint64 // that owner's
	tally Tally  // for that owner
}

// Count fills in Blocks from the Slots' rows, and then tallies the cells of Src.
// A bucket's tally is at its block's number plus its owner's rank. Count reports
// whether every cell has an owner, and whether all have the same number of values.
func (k *Kernel) Count(tallies []Tally) (inRange, uniform bool) {
	clear(tallies)
	owner := 0
	for i := range k.Blocks {
		for uint64(i)<<k.Shift >= k.Slots[owner].Limit {
			owner++
		}
		k.Blocks[i] = Block{owner: owner, limit: k.Slots[owner].Limit}
	}

	counts := k.Src.Counts
	if uniform = allEqual(counts); uniform {
		counts = nil
	}
	if len(k.Src.Wide) > 0 {
		inRange = count(k, k.Src.Wide, counts, tallies)
	} else {
		inRange = count(k, k.Src.Indices, counts, tallies)
	}
	for i, block := range k.Blocks {
		tallies[i+block.owner] = block.tally
	}
	if uniform {
		each := 1
		if len(k.Src.Counts) > 0 {
			each = int(k.Src.Counts[0])
		}
		for i := range tallies {
			tallies[i].Values = each * tallies[i].Cells
		}
	}
	return inRange, uniform
}

func allEqual(counts []uint32) bool {
	b := memory.Bytes(counts)
	return len(b) == 0 || bytes.Equal(b[4:], b[:len(b)-4])
}

func count[I uint32 | uint64](k *Kernel, indices []I, counts []uint32, tallies []Tally) bool {
	width := k.Slots[len(k.Slots)-1].Limit
	for cell := 0; ; cell++ {
		if cell = countFirstOwners(k.Blocks, k.Shift, indices, counts, cell); cell == len(indices) {
			return true
		}
		row := uint64(indices[cell])
		if row >= width {
			return false
		}
		tally := &tallies[int(row>>k.Shift)+k.Owner(row)]
		if tally.Cells++; counts != nil {
			tally.Values += int(counts[cell])
		}
	}
}

// countFirstOwners returns the first cell that it could not count. It is a
// function of its own so that its variables stay in registers.
//
//go:noinline
func countFirstOwners[I uint32 | uint64](blocks []Block, shift uint64, indices []I, counts []uint32, cell int) int {
	for ; uint(cell) < uint(len(indices)); cell++ {
		row := uint64(indices[cell])
		i := row >> (shift & 63)
		if i >= uint64(len(blocks)) || row >= blocks[i].limit {
			break
		}
		tally := &blocks[i].tally
		if tally.Cells++; uint(cell) < uint(len(counts)) {
			tally.Values += int(counts[cell])
		}
	}
	return cell
}
