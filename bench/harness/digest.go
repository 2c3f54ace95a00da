package harness

import (
	"context"
	"encoding/binary"
	"fmt"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/xcsr"
)

// A digest sums one hash per cell of its row, column and values. It checks a
// transpose on any partition without a second copy of the matrix.
type digest struct{ straight, transposed uint64 }

func mix(hash, word uint64) uint64 {
	hash = (hash ^ word) * 0x9e3779b97f4a7c15
	return hash ^ hash>>32
}

func hashValues(values []byte) uint64 {
	hash := uint64(len(values))
	for ; len(values) >= 8; values = values[8:] {
		hash = mix(hash, binary.LittleEndian.Uint64(values))
	}
	for _, b := range values {
		hash = mix(hash, uint64(b))
	}
	return hash
}

// digestOf is a collective call. It fails if any rank's columns are out of order.
func digestOf(ctx context.Context, c *collective.Comm, m *xcsr.Matrix[byte]) (digest, error) {
	var straight, transposed, disorder uint64
	lastRow, lastCol := -1, -1
	for cell := range m.Cells() {
		if cell.Row == lastRow && cell.Col <= lastCol {
			disorder++
		}
		lastRow, lastCol = cell.Row, cell.Col
		hash := hashValues(cell.Values)
		straight += mix(mix(hash, uint64(cell.Row)), uint64(cell.Col))
		transposed += mix(mix(hash, uint64(cell.Col)), uint64(cell.Row))
	}
	sums := make([]uint64, 3)
	err := collective.Allreduce(ctx, c, []uint64{straight, transposed, disorder}, sums, collective.Sum)
	if err == nil && sums[2] > 0 {
		err = fmt.Errorf("%w: %d cells are out of order", ErrWrongResult, sums[2])
	}
	return digest{sums[0], sums[1]}, err
}
