package transpose

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"slices"
	"testing"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/xcsr"
)

var scale = flag.Bool("scale", false, "run the slow tests of size")

// transposeWide transposes a row on each rank with columns on both sides of 2^32.
// The result has 16 GiB of row counts, but only the pages with cells are touched.
func transposeWide(ctx context.Context, comm *collective.Comm) (wide, tall *xcsr.Matrix[int], err error) {
	const width = 1<<32 + 70000
	rank, ranks := comm.Rank(), comm.Size()
	cols := append(xcsr.Even(1<<32+3, ranks-1), width)
	b, want := xcsr.NewBuilder[int](ranks, width, rank, 1), []int{}
	for _, id := range []int{0, 5, 1<<31 + 1, 1<<32 - 1, 1 << 32, 1<<32 + 5, width - 1} {
		b.Add(rank, id, id*ranks+rank)
		for from := range ranks {
			if cols.Owner(id) == rank {
				want = append(want, id*ranks+from)
			}
		}
	}
	if wide, err = b.Build(); err != nil {
		return nil, nil, err
	}
	if tall, err = Transpose(ctx, comm, wide, Onto(cols)); err != nil {
		return nil, nil, err
	}
	if !slices.Equal(tall.Values, want) || tall.First != cols[rank] || tall.Rows != width {
		return nil, nil, fmt.Errorf("got values %v from row %d, want %v", tall.Values, tall.First, want)
	}
	for cell, value := range want {
		if n := tall.Counts[value/ranks-tall.First]; int(n) != ranks || tall.Index(cell) != value%ranks {
			err = errors.Join(err, fmt.Errorf("row %d has %d cells, one in column %d", value/ranks, n, tall.Index(cell)))
		}
	}
	return wide, tall, err
}

func TestColumnsPast32Bits(t *testing.T) {
	if testing.Short() {
		t.Skip("it reserves 16 GiB of address space")
	}
	onLoopback(t, 9, func(ctx context.Context, comm *collective.Comm) error {
		_, _, err := transposeWide(ctx, comm)
		return err
	})
}

// The way back must read every row count. The kernel's tests cover it quickly.
func TestScaleRowsPast32Bits(t *testing.T) {
	if !*scale {
		t.Skip("make test-scale runs it")
	}
	onLoopback(t, 9, func(ctx context.Context, comm *collective.Comm) error {
		wide, tall, err := transposeWide(ctx, comm)
		if err != nil {
			return err
		}
		back, err := Transpose(ctx, comm, tall)
		if err == nil && !xcsr.Equal(back, wide) {
			err = fmt.Errorf("got %v back, want %v", back, wide)
		}
		return err
	})
}
