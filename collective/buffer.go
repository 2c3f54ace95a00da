package collective

import (
	"reflect"

	"github.com/weft-hpc/weft/internal/memory"
)

// A Block is a slice of any type without pointers, for [Alltoallw].
// The zero Block is empty.
type Block struct {
	mem   []byte
	value reflect.Type
}

// BlockOf returns values as a block. It does not copy them.
func BlockOf[T any](values []T) Block { return Block{memory.Bytes(values), reflect.TypeFor[T]()} }

// A buffer is a slice with its type erased.
type buffer struct {
	mem   []byte
	count int // of values
	size  int // of a value
}

func bufferOf[T any](values []T) buffer {
	return buffer{memory.Bytes(values), len(values), memory.SizeOf[T]()}
}

// plain checks that values of a type can be sent.
func (e *engine) plain(value reflect.Type) error {
	if value == e.lastPlain || value == nil {
		return nil
	}
	if value.Kind() > reflect.Complex128 && !e.plainTypes[value] {
		if err := checkPlain(value); err != nil {
			return err
		}
		e.plainTypes[value] = true
	}
	e.lastPlain = value
	return nil
}

func checkPlain(value reflect.Type) error {
	if memory.HasPointers(value) {
		return errorf(ErrArgument, "type %v holds pointers, which mean nothing to another rank", value)
	}
	return nil
}

// A layout cuts a buffer into one block per rank.
type layout struct {
	buffer
	counts []int
	displs []int // nil: each block follows the one before
}

// cut gives each transfer its block to send, or to receive. It reports whether
// the blocks lie in the order of their ranks, and so do not overlap.
func (l *layout) cut(op *operation, receiving bool) (ordered bool, err error) {
	side := "send"
	if receiving {
		side = "receive"
	}
	if size := len(op.transfers); len(l.counts) != size || l.displs != nil && len(l.displs) != size {
		return false, errorf(ErrArgument, "%v: %d %s counts and %d displacements for %d ranks", op.call, len(l.counts), side, len(l.displs), size)
	}
	ordered = true
	end := 0
	for rank, count := range l.counts {
		start := end
		if l.displs != nil && count != 0 { // an empty block may be anywhere
			start = l.displs[rank]
		}
		switch {
		case count < 0:
			return false, errorf(ErrArgument, "%v: the %s count for rank %d is negative (%d)", op.call, side, rank, count)
		case start < 0:
			return false, errorf(ErrArgument, "%v: the %s displacement for rank %d is negative (%d)", op.call, side, rank, start)
		case count > l.count-start:
			return false, errorf(ErrArgument, "%v: the %s block for rank %d, a count of %d at %d, runs past the buffer of %d values",
				op.call, side, rank, count, start, l.count)
		}
		ordered, end = ordered && start >= end, start+count
		if block := l.mem[start*l.size : end*l.size]; receiving {
			op.transfers[rank].recv = block
		} else {
			op.transfers[rank].send = block
		}
	}
	return ordered, nil
}
