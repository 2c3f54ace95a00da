package collective

import (
	"context"
	"fmt"
	"reflect"

	"github.com/weft-hpc/weft/internal/memory"
)

// Number is the types that [Allreduce] combines.
type Number interface {
	~int | ~int8 | ~int16 | ~int32 | ~int64 | ~uint | ~uint8 | ~uint16 | ~uint32 | ~uint64 | ~float32 | ~float64
}

// An Op is a way to combine numbers.
type Op int

// The ways. Integers wrap around, and a NaN wins Min and Max.
const (
	Sum Op = iota
	Prod
	Min
	Max
)

func (o Op) String() string {
	if o < Sum || o > Max {
		return fmt.Sprintf("Op(%d)", int(o))
	}
	return [...]string{"Sum", "Prod", "Min", "Max"}[o]
}

// Allreduce sets recv[i] to the combination of all ranks' send[i]. It combines
// in rank order, so every rank and every run gets the same bits. The two slices
// are of one length, and may be the same.
func Allreduce[T Number](ctx context.Context, c *Comm, send, recv []T, how Op) error {
	return c.collective(func(op *operation) error {
		if how < Sum || how > Max {
			return errorf(ErrArgument, "Allreduce: there is no %v", how)
		}
		if len(send) != len(recv) {
			return errorf(ErrArgument, "Allreduce: %d values to send and room for %d", len(send), len(recv))
		}
		size := c.Size()
		terms := uint64(len(send))<<16 | uint64(reflect.TypeFor[T]().Kind())<<8 | uint64(how)

		// Every rank combines all of a short vector, or its share of a long one.
		whole := len(send)*memory.SizeOf[T]()*size <= oneRoundMax
		mine := recv
		if !whole {
			mine = share(recv, c.rank, size)
		}
		gathered := memory.Values[T](grow(&c.scratch, len(memory.Bytes(mine))*size), len(mine)*size)
		var planned error
		if whole {
			planned = op.planAllgather(callAllreduce, terms, memory.Bytes(send), memory.Bytes(gathered))
		} else {
			op.planPairwise(callAllreduce, terms)
			for rank := range op.transfers {
				t := &op.transfers[rank]
				t.send, t.recv = memory.Bytes(share(send, rank, size)), memory.Bytes(share(gathered, rank, size))
			}
		}
		if err := op.run(ctx, planned); err != nil {
			return err
		}
		copy(mine, gathered)
		for rank := 1; rank < size; rank++ {
			combine(mine, share(gathered, rank, size), how)
		}
		if whole {
			return nil
		}
		for rank := range op.transfers {
			if t := &op.transfers[rank]; rank != c.rank {
				t.send, t.recv = memory.Bytes(mine), memory.Bytes(share(recv, rank, size))
			}
		}
		return op.run(ctx, nil)
	})
}

func combine[T Number](into, values []T, how Op) {
	for i, value := range values {
		switch how {
		case Sum:
			into[i] += value
		case Prod:
			into[i] *= value
		case Min:
			into[i] = min(into[i], value)
		case Max:
			into[i] = max(into[i], value)
		}
	}
}
