package harness

import (
	"encoding/binary"
	"fmt"
	"io"
	"math"

	"github.com/weft-hpc/weft/bench/workload"
)

// balancesBytes says whether a workload's transpose is shared out by bytes.
func balancesBytes(spec workload.Spec) bool { return spec.Kind == workload.PowerLaw }

// Export writes a rank's part of a workload as bench/peers/transpose.cpp reads it: six
// 64-bit integers, then the four arrays, in this machine's byte order.
func Export(w io.Writer, spec workload.Spec, rank, ranks int) error {
	if spec.Rows > math.MaxInt32 {
		return fmt.Errorf("the MPI programs number rows with an int, and cannot take %d", spec.Rows)
	}
	m, err := workload.Part[byte](spec, rank, ranks)
	if err != nil {
		return err
	}
	header := [6]int64{int64(len(m.Counts)), int64(m.NumCells()), int64(m.NumValues()), int64(m.ValueLen)}
	if m.CellCounts == nil {
		header[4] = 1
	}
	if balancesBytes(spec) {
		header[5] = 1
	}
	for _, part := range []any{header, m.Counts, m.Indices, m.CellCounts} {
		if err := binary.Write(w, binary.NativeEndian, part); err != nil {
			return err
		}
	}
	_, err = w.Write(m.Values)
	return err
}
