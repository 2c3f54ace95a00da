package matrixmarket_test

import (
	"log"
	"os"

	"github.com/weft-hpc/weft/xcsr/coo"
	"github.com/weft-hpc/weft/xcsr/matrixmarket"
)

// A whole file is read as one piece, and written out with both its triangles.
func Example() {
	text := []byte("%%MatrixMarket matrix coordinate real skew-symmetric\n3 3 1\n3 1 2.5D-1\n")
	h, err := matrixmarket.ParseHeader(text, true)
	if err != nil {
		log.Fatal(err)
	}
	var entries coo.Entries
	if at, err := h.Parse(&entries, text[h.Body.Bytes:], true); err != nil {
		log.Fatalf("line %d: %v", h.Body.Lines+at.Lines+1, err)
	}
	if entries.Len() != h.Entries {
		log.Fatalf("%d entries, not %d", entries.Len(), h.Entries)
	}
	h.Expand(&entries, 0)

	out, _ := matrixmarket.AppendBanner(nil, h.Type)
	out = matrixmarket.AppendSize(out, h.Rows, h.Cols, entries.Len())
	for i, row := range entries.Rows {
		out = matrixmarket.AppendEntry(out, row, entries.Cols[i], h.Type, entries.Values[i*h.Type.Size():])
	}
	os.Stdout.Write(out)
	// Output:
	// %%MatrixMarket matrix coordinate real general
	// 3 3 2
	// 3 1 0.25
	// 1 3 -0.25
}
