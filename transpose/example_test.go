package transpose_test

import (
	"context"
	"fmt"
	"log"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/transpose"
	"github.com/weft-hpc/weft/xcsr"
)

// run runs body on two ranks in this process. Under a launcher, a program gets
// its communicator from collective.Join instead.
func run(body func(context.Context, *collective.Comm) error) {
	if err := collective.Loopback(context.Background(), 2, body); err != nil {
		log.Fatal(err)
	}
}

func Example() {
	type Synapse struct{ Weight, Delay float32 }
	run(func(ctx context.Context, comm *collective.Comm) error {
		const neurons = 4
		first, count := xcsr.Even(neurons, comm.Size()).Range(comm.Rank())
		b := xcsr.NewBuilder[Synapse](neurons, neurons, first, count)
		for source := first; source < first+count; source++ {
			b.Add(source, source%2, Synapse{0.5, float32(source)}, Synapse{0.25, 9})
		}
		outgoing, err := b.Build()
		if err != nil {
			return err
		}

		incoming, err := transpose.Transpose(ctx, comm, outgoing)
		if err != nil {
			return err
		}
		for cell := range incoming.Cells() { // all on rank 0, which has neurons 0 and 1
			fmt.Println(cell.Row, "<-", cell.Col, cell.Values)
		}
		return nil
	})
	// Output:
	// 0 <- 0 [{0.5 0} {0.25 9}]
	// 0 <- 2 [{0.5 2} {0.25 9}]
	// 1 <- 1 [{0.5 1} {0.25 9}]
	// 1 <- 3 [{0.5 3} {0.25 9}]
}

// Edges carry text of any length, as records.
func Example_records() {
	run(func(ctx context.Context, comm *collective.Comm) error {
		b := xcsr.NewBuilder[byte](2, 1, comm.Rank(), 1)
		for _, text := range [][]string{{"hello", "again"}, {"a longer message"}}[comm.Rank()] {
			b.Add(comm.Rank(), 0, xcsr.AppendRecord(nil, []byte(text))...)
		}
		sent, err := b.Build()
		if err != nil {
			return err
		}
		received, err := transpose.Transpose(ctx, comm, sent)
		if err != nil {
			return err
		}
		for cell := range received.Cells() {
			for rest := cell.Values; len(rest) > 0; {
				var text []byte
				if text, rest, err = xcsr.NextRecord(rest); err != nil {
					return err
				}
				fmt.Printf("from %d: %s\n", cell.Col, text)
			}
		}
		return nil
	})
	// Output:
	// from 0: hello
	// from 0: again
	// from 1: a longer message
}

// rowOf returns the given row of [[1 2] [3 4]], as plain CSR.
func rowOf(rank int) *xcsr.Matrix[int] {
	return &xcsr.Matrix[int]{
		Rows: 2, Cols: 2, First: rank,
		Counts: []uint32{2}, Indices: []uint32{0, 1}, Values: []int{2*rank + 1, 2*rank + 2},
	}
}

func ExampleTransposer() {
	run(func(ctx context.Context, comm *collective.Comm) error {
		t := transpose.New[int](comm)
		defer t.Close()
		current, spare := rowOf(comm.Rank()), new(xcsr.Matrix[int])
		for range 3 {
			if err := t.Transpose(ctx, spare, current); err != nil {
				return err
			}
			if current, spare = spare, current; comm.Rank() == 0 {
				fmt.Println(current.Values)
			}
		}
		return nil
	})
	// Output:
	// [1 3]
	// [1 2]
	// [1 3]
}

func ExampleViewSwap() {
	run(func(ctx context.Context, comm *collective.Comm) error {
		column, err := transpose.ViewSwap(ctx, comm, rowOf(comm.Rank()))
		if err == nil && comm.Rank() == 1 {
			for cell := range column.Cells() {
				fmt.Println(column.View, "view:", cell)
			}
		}
		return err
	})
	// Output:
	// column view: {0 1 [2]}
	// column view: {1 1 [4]}
}

func ExampleLocalTranspose() {
	column, err := transpose.LocalTranspose(rowOf(0))
	if err != nil {
		log.Fatal(err)
	}
	for cell := range column.Cells() {
		fmt.Println(column.View, "view:", cell)
	}
	// Output:
	// column view: {0 0 [1]}
	// column view: {1 0 [2]}
}

func ExampleOffsets() {
	run(func(ctx context.Context, comm *collective.Comm) error {
		rows, err := transpose.Offsets(ctx, comm, 10+comm.Rank())
		if comm.Rank() == 0 {
			fmt.Println(rows)
		}
		return err
	})
	// Output: [0 10 21]
}
