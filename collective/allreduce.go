package collective

import (
	"context"
	"fmt"
	"reflect"

	"github.com/weft-hpc/weft/collective/internal/schedule"
	"github.com/weft-hpc/weft/internal/fault"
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
			return fault.Errorf(ErrArgument, "Allreduce: there is no %v", how)
		}
		if len(send) != len(recv) {
			return fault.Errorf(ErrArgument, "Allreduce: %d values to send and room for %d", len(send), len(recv))
		}
		kind := reflect.TypeFor[T]().Kind()
		op.combine = combiners[kind][how]
		op.planAllreduce(uint64(len(send))<<16|uint64(kind)<<8|uint64(how), memory.Bytes(send), memory.Bytes(recv), memory.SizeOf[T]())
		return op.run(ctx)
	})
}

func (op *operation) planAllreduce(terms uint64, send, recv []byte, width int) {
	c := op.comm
	op.reset(callAllreduce, terms, operands)
	if memory.Overlap(send, recv) && &send[0] != &recv[0] { // results would overwrite later operands
		send = recv[:copy(recv, send)]
	}
	op.block, op.buffers[schedule.Input], op.buffers[schedule.Output] = len(send), send, recv
	carried := !c.flat() && len(send) <= schedule.MaxCarriedReduce(c.layout, c.maxCarried)
	switch {
	case op.reusePlan(terms):
	case carried:
		schedule.Combine(op.plan, c.layout, len(send))
	default:
		schedule.Allreduce(op.plan, c.layout, c.rank, len(send)/width, width)
	}
	if op.reserveScratch(); carried {
		op.forAll = send
		copy(op.placeForAll(c.rank), send)
	}
}

// combiners has a function for each kind of number and each Op.
var combiners = [...][Max + 1]func(into, values []byte){
	reflect.Int: combinersOf[int](), reflect.Int8: combinersOf[int8](), reflect.Int16: combinersOf[int16](),
	reflect.Int32: combinersOf[int32](), reflect.Int64: combinersOf[int64](),
	reflect.Uint: combinersOf[uint](), reflect.Uint8: combinersOf[uint8](), reflect.Uint16: combinersOf[uint16](),
	reflect.Uint32: combinersOf[uint32](), reflect.Uint64: combinersOf[uint64](),
	reflect.Float32: combinersOf[float32](), reflect.Float64: combinersOf[float64](),
}

func combinersOf[T Number]() (byOp [Max + 1]func(into, values []byte)) {
	for how := range byOp {
		byOp[how] = func(into, values []byte) {
			count := len(into) / memory.SizeOf[T]()
			combine(memory.Values[T](into, count), memory.Values[T](values, count), Op(how))
		}
	}
	return byOp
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
