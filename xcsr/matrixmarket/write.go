package matrixmarket

import (
	"fmt"

	"github.com/weft-hpc/weft/internal/scan"
	"github.com/weft-hpc/weft/xcsr/coo"
)

var fieldNames = map[coo.Type]string{
	coo.Pattern: "pattern", coo.Int32: "integer", coo.Int64: "integer", coo.Uint64: "unsigned-integer",
	coo.Float64: "real", coo.Complex128: "complex",
}

// AppendBanner appends the first line of a general coordinate file. Comments
// may follow it. It fails for values that the format has no field for.
func AppendBanner(dst []byte, t coo.Type) ([]byte, error) {
	field, ok := fieldNames[t]
	if !ok {
		return dst, fmt.Errorf("a Matrix Market file cannot hold %v values", t)
	}
	return fmt.Appendf(dst, "%%%%MatrixMarket matrix coordinate %s general\n", field), nil
}

// AppendSize appends the line that ends the header.
func AppendSize(dst []byte, rows, cols, entries int) []byte {
	return fmt.Appendf(dst, "%d %d %d\n", rows, cols, entries)
}

// AppendEntry appends the line of one entry, whose row and column count from 0.
func AppendEntry(dst []byte, row, col uint64, t coo.Type, value []byte) []byte {
	dst = append(scan.AppendUint(dst, row+1), ' ')
	dst = scan.AppendUint(dst, col+1)
	return append(t.AppendFields(dst, value, ' '), '\n')
}
