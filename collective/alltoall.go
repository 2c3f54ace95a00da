package collective

import (
	"context"
	"reflect"

	"github.com/weft-hpc/weft/internal/memory"
)

// Alltoall cuts send into one block per rank, all of one size, and sends each
// rank its own. The block from rank r lands in block r of recv, which is as long
// as send and may be send itself.
func Alltoall[T any](ctx context.Context, c *Comm, send, recv []T) error {
	if err := c.enter(); err != nil {
		return err
	}
	return c.runAndLeave(ctx, planAlltoall(&c.blocking, send, recv))
}

// Alltoallv is [Alltoall] with a size and a place for each block. It sends
// rank r the sendCounts[r] values at send[sendDispls[r]:], and puts the
// recvCounts[r] values from it at recv[recvDispls[r]:].
//
// Blocks may lie in any order, with gaps, which stay as they are. Nil
// displacements put each block after the one before. Blocks to receive must not
// overlap each other; all other overlaps are allowed.
func Alltoallv[T any](ctx context.Context, c *Comm, send []T, sendCounts, sendDispls []int, recv []T, recvCounts, recvDispls []int) error {
	if err := c.enter(); err != nil {
		return err
	}
	return c.runAndLeave(ctx, planAlltoallv(&c.blocking, send, sendCounts, sendDispls, recv, recvCounts, recvDispls))
}

// Alltoallw is [Alltoallv] with blocks that lie anywhere and each have a type of
// their own. It sends send[r] to rank r, and fills recv[r] from it. The two ends
// of a block must agree on its size in bytes.
func Alltoallw(ctx context.Context, c *Comm, send, recv []Block) error {
	if err := c.enter(); err != nil {
		return err
	}
	return c.runAndLeave(ctx, c.blocking.planAlltoallw(send, recv))
}

func planAlltoall[T any](op *operation, send, recv []T) error {
	size := len(op.transfers)
	if err := op.comm.engine.plain(reflect.TypeFor[T]()); err != nil {
		return err
	}
	count := len(send) / size
	if count*size != len(send) || len(recv) != len(send) {
		return errorf(ErrArgument, "Alltoall: %d values to send and room for %d; they must be equal, and a multiple of the %d ranks",
			len(send), len(recv), size)
	}
	from, to, block := memory.Bytes(send), memory.Bytes(recv), count*memory.SizeOf[T]()
	if op.comm.prefersBruck(block) {
		op.planBruck(callAlltoall, uint64(block), from, to)
		return nil
	}
	op.planPairwise(callAlltoall, uint64(block))
	for rank := range op.transfers {
		t := &op.transfers[rank]
		t.send, t.recv = from[rank*block:][:block], to[rank*block:][:block]
	}
	if memory.Overlap(from, to) {
		return op.resolveAliases()
	}
	return nil
}

func planAlltoallv[T any](op *operation, send []T, sendCounts, sendDispls []int, recv []T, recvCounts, recvDispls []int) error {
	if err := op.comm.engine.plain(reflect.TypeFor[T]()); err != nil {
		return err
	}
	op.planPairwise(callAlltoallv, 0)
	if _, err := cut(op, sending, send, sendCounts, sendDispls); err != nil {
		return err
	}
	ordered, err := cut(op, receiving, recv, recvCounts, recvDispls)
	if err != nil {
		return err
	}
	return op.planBalance(!ordered || memory.Overlap(memory.Bytes(send), memory.Bytes(recv)))
}

func (op *operation) planAlltoallw(send, recv []Block) error {
	if size := len(op.transfers); len(send) != size || len(recv) != size {
		return errorf(ErrArgument, "Alltoallw: %d blocks to send and %d to receive for %d ranks", len(send), len(recv), size)
	}
	op.planPairwise(callAlltoallw, 0)
	var sent, received span
	ordered := true
	for rank := range op.transfers {
		if err := op.comm.engine.plain(send[rank].value); err != nil {
			return err
		}
		if err := op.comm.engine.plain(recv[rank].value); err != nil {
			return err
		}
		t := &op.transfers[rank]
		t.send, t.recv = send[rank].mem, recv[rank].mem
		sent.extend(t.send)
		ordered = received.extend(t.recv) && ordered
	}
	return op.planBalance(!ordered || sent.start < received.end && received.start < sent.end)
}

// planBalance completes the plan of a call whose blocks differ in size.
func (op *operation) planBalance(mayOverlap bool) error {
	if own := op.own; len(own.send) != len(own.recv) {
		return errorf(ErrMismatch, "%v: this rank sends itself %d bytes but expects %d", op.call, len(own.send), len(own.recv))
	}
	self := op.comm.rank
	for rank := range op.transfers {
		t := &op.transfers[rank]
		op.terms += fingerprint(self, rank, len(t.send)) - fingerprint(rank, self, len(t.recv))
	}
	if mayOverlap {
		return op.resolveAliases()
	}
	return nil
}
