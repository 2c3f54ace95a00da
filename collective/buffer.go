package collective

import (
	"reflect"

	"github.com/weft-hpc/weft/collective/internal/schedule"
	"github.com/weft-hpc/weft/internal/fault"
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
func (j *job) plain(value reflect.Type) error {
	if value == nil || value == j.lastPlain {
		return nil
	}
	return j.learnPlain(value)
}

func (j *job) learnPlain(value reflect.Type) error {
	if value.Kind() > reflect.Complex128 && !j.plainTypes[value] {
		if err := checkPlain(value); err != nil {
			return err
		}
		j.plainTypes[value] = true
	}
	j.lastPlain = value
	return nil
}

func checkPlain(value reflect.Type) error {
	if memory.HasPointers(value) {
		return fault.Errorf(ErrArgument, "type %v holds pointers, which mean nothing to another rank", value)
	}
	return nil
}

// A direction is that of a block.
type direction bool

const (
	sending   direction = false
	receiving direction = true
)

func (d direction) buffer() schedule.Buffer {
	if d == sending {
		return schedule.Input
	}
	return schedule.Output
}

func (d direction) String() string {
	if d == sending {
		return "send"
	}
	return "receive"
}

// cutEvenly gives each rank its blocks, which are all of one size.
func (op *operation) cutEvenly(send, recv []byte, block int) {
	op.pattern, op.block, op.buffers[schedule.Input], op.buffers[schedule.Output] = blocks, block, send, recv
	for pairs, at := op.buffers[schedule.SendBlock(0):], 0; len(pairs) >= 2; pairs, at = pairs[2:], at+block {
		pairs[0], pairs[1] = send[at:at+block], recv[at:at+block]
	}
}

// cut gives each rank its block of values. With nil displs, each follows the
// one before. It reports whether they lie in rank order, and so do not overlap.
func cut[T any](op *operation, side direction, values []T, counts, displs []int) (ordered bool, err error) {
	if size := op.comm.Size(); len(counts) != size || displs != nil && len(displs) != size {
		return false, fault.Errorf(ErrArgument, "%v: %d %v counts and %d displacements for %d ranks", op, len(counts), side, len(displs), size)
	}
	ordered = true
	first, end, used := 0, 0, 0
	for rank, count := range counts {
		start := end
		if displs != nil && count != 0 { // an empty block may be anywhere
			start = displs[rank]
		}
		switch {
		case count < 0:
			return false, fault.Errorf(ErrArgument, "%v: the %v count for rank %d is negative (%d)", op, side, rank, count)
		case start < 0:
			return false, fault.Errorf(ErrArgument, "%v: the %v displacement for rank %d is negative (%d)", op, side, rank, start)
		case count > len(values)-start:
			return false, fault.Errorf(ErrArgument, "%v: the %v block for rank %d, a count of %d at %d, runs past the buffer of %d values",
				op, side, rank, count, start, len(values))
		}
		ordered, end = ordered && start >= end, start+count
		if block := memory.Bytes(values[start:end]); side == receiving {
			*op.recvBlock(rank) = block
		} else {
			*op.sendBlock(rank) = block
		}
		if used == 0 {
			first = start
		}
		used += count
	}
	if ordered && used == end-first {
		op.buffers[side.buffer()] = memory.Bytes(values[first:end])
	} else if used >= len(values)/2 { // else the whole is not worth registering
		op.buffers[side.buffer()] = memory.Bytes(values)
		op.gaps |= 1 << side.buffer()
	}
	return ordered, nil
}
