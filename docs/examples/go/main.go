// This program reverses a ring of neurons, each joined to the next by two synapses.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/transpose"
	"github.com/weft-hpc/weft/xcsr"
)

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	comm, err := collective.Join(ctx)
	if err != nil {
		return err
	}
	defer comm.Close()

	// Each rank holds one row.
	rank, size := comm.Rank(), comm.Size()
	builder := xcsr.NewBuilder[int32](size, size, rank, 1)
	builder.Add(rank, (rank+1)%size, int32(10*rank), int32(10*rank+1))
	graph, err := builder.Build()
	if err != nil {
		return err
	}

	reversed, err := transpose.Transpose(ctx, comm, graph)
	if err != nil {
		return err
	}
	for cell := range reversed.Cells() {
		fmt.Printf("%d is reached from %d by %d and %d\n", cell.Row, cell.Col, cell.Values[0], cell.Values[1])
	}
	return nil
}
