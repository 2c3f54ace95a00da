package edgelist_test

import (
	"fmt"
	"log"

	"github.com/weft-hpc/weft/xcsr/coo"
	"github.com/weft-hpc/weft/xcsr/edgelist"
)

// A whole file is read as one piece, and written with its edges reversed.
func Example() {
	text := []byte("Weight;Target;Source\n0,5;Oslo;\"Bern; CH\"\n1,5;Rome;7\n")
	layout, err := edgelist.Detect(text, true, edgelist.Options{})
	if err != nil {
		log.Fatal(err)
	}
	parser := layout.NewParser()
	var edges coo.Entries
	if at, err := parser.Parse(&edges, text[layout.Body.Bytes:], true); err != nil {
		log.Fatalf("line %d: %v", layout.Body.Lines+at.Lines+1, err)
	}

	label := func(end uint64) []byte {
		if name, ok := parser.Name(end); ok {
			return []byte(name)
		}
		return fmt.Append(nil, end)
	}
	out, values := []byte(layout.Preamble), edges.Values
	for i, source := range edges.Rows {
		var value []byte
		value, values = coo.Text.Next(values)
		out = layout.AppendEdge(out, label(edges.Cols[i]), label(source), coo.Text, value)
	}
	fmt.Printf("%s", out)
	// Output:
	// Weight;Target;Source
	// 0,5;"Bern; CH";Oslo
	// 1,5;7;Rome
}
