package native_test

import (
	"bytes"
	"fmt"
	"log"

	"github.com/weft-hpc/weft/xcsr/coo"
	"github.com/weft-hpc/weft/xcsr/native"
)

func Example() {
	// Row 7 has two values in column 1, and one in column 4.
	var file bytes.Buffer
	err := native.Write(&file, &native.Header{Rows: 1 << 40, Cols: 5, Type: coo.Opaque(2)}, &native.Part{
		RowIDs: []uint64{7}, RowEnds: []uint64{2},
		Columns: []uint64{1, 4}, CellEnds: []uint64{2, 3},
		Values: []byte("aabbcc"),
	})
	if err != nil {
		log.Fatal(err)
	}
	h, part, err := native.Read(bytes.NewReader(file.Bytes()), int64(file.Len()))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(h.Rows, h.Cols, h.Type, part.Columns, string(part.Values))

	file.Bytes()[file.Len()-1] ^= 1
	_, _, err = native.Read(bytes.NewReader(file.Bytes()), int64(file.Len()))
	fmt.Println(err)
	// Output:
	// 1099511627776 5 2-byte record [1 4] aabbcc
	// the .xcsr file is damaged: the array values fails its checksum
}
