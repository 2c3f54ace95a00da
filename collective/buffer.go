package collective

import (
	"reflect"

	"github.com/weft-hpc/weft/internal/memory"
)

// A Block is a slice of any type without pointers, for [Alltoallw].
// The zero Block is empty.
type Block struct {
	mem   []byte
	value reflect.Type // nil if it needs no check
}

// BlockOf returns values as a block. It does not copy them.
func BlockOf[T any](values []T) Block {
	if mem, isBytes := any(values).([]byte); isBytes {
		return Block{mem: mem}
	}
	return Block{memory.Bytes(values), reflect.TypeFor[T]()}
}

// plain checks that values of a type can be sent.
func (e *engine) plain(value reflect.Type) error {
	if value == nil || value == e.lastPlain {
		return nil
	}
	return e.learnPlain(value)
}

func (e *engine) learnPlain(value reflect.Type) error {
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

// A direction is that of a block.
type direction bool

const (
	sending   direction = false
	receiving direction = true
)

func (d direction) String() string {
	if d == sending {
		return "send"
	}
	return "receive"
}

// cut gives each transfer its block of values. With nil displs, each follows the
// one before. It reports whether they lie in rank order, and so do not overlap.
func cut[T any](op *operation, side direction, values []T, counts, displs []int) (ordered bool, err error) {
	if size := len(op.transfers); len(counts) != size || displs != nil && len(displs) != size {
		return false, errorf(ErrArgument, "%v: %d %v counts and %d displacements for %d ranks", op.call, len(counts), side, len(displs), size)
	}
	ordered = true
	end := 0
	for rank, count := range counts {
		start := end
		if displs != nil && count != 0 { // an empty block may be anywhere
			start = displs[rank]
		}
		switch {
		case count < 0:
			return false, errorf(ErrArgument, "%v: the %v count for rank %d is negative (%d)", op.call, side, rank, count)
		case start < 0:
			return false, errorf(ErrArgument, "%v: the %v displacement for rank %d is negative (%d)", op.call, side, rank, start)
		case count > len(values)-start:
			return false, errorf(ErrArgument, "%v: the %v block for rank %d, a count of %d at %d, runs past the buffer of %d values",
				op.call, side, rank, count, start, len(values))
		}
		ordered, end = ordered && start >= end, start+count
		if block := memory.Bytes(values[start:end]); side == receiving {
			op.transfers[rank].recv = block
		} else {
			op.transfers[rank].send = block
		}
	}
	return ordered, nil
}
