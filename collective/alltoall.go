package collective

import (
	"context"
	"reflect"

	"github.com/weft-hpc/weft/collective/internal/schedule"
	"github.com/weft-hpc/weft/internal/fault"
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

// planBlocks begins the plan of an exchange with every rank. The caller fills in the blocks.
func (op *operation) planBlocks(call call, terms uint64) {
	op.reset(call, terms, blocks)
	if c := op.comm; c.flat() && !op.reusePlan(0) {
		schedule.Pairwise(op.plan, c.layout, c.rank)
	}
}

func (op *operation) sendBlock(rank int) *[]byte { return &op.buffers[schedule.SendBlock(rank)] }
func (op *operation) recvBlock(rank int) *[]byte { return &op.buffers[schedule.RecvBlock(rank)] }

func planAlltoall[T any](op *operation, send, recv []T) error {
	size := len(op.comm.members)
	if err := op.comm.job.plain(reflect.TypeFor[T]()); err != nil {
		return err
	}
	count := len(send) / size
	if count*size != len(send) || len(recv) != len(send) {
		return fault.Errorf(ErrArgument, "Alltoall: %d values to send and room for %d; they must be equal, and a multiple of the %d ranks",
			len(send), len(recv), size)
	}
	from, to, block := memory.Bytes(send), memory.Bytes(recv), count*memory.SizeOf[T]()
	op.planBlocks(callAlltoall, uint64(block))
	switch {
	case memory.Overlap(from, to):
		op.cutEvenly(from, to, block)
		return op.resolveAliases()
	case block <= keepChunk && op.comm.fitsWindow():
		op.pattern, op.block, op.buffers[schedule.Input], op.buffers[schedule.Output] = evenBlocks, block, from, to
	default:
		op.cutEvenly(from, to, block)
	}
	return nil
}

func planAlltoallv[T any](op *operation, send []T, sendCounts, sendDispls []int, recv []T, recvCounts, recvDispls []int) error {
	if err := op.comm.job.plain(reflect.TypeFor[T]()); err != nil {
		return err
	}
	op.planBlocks(callAlltoallv, 0)
	if _, err := cut(op, sending, send, sendCounts, sendDispls); err != nil {
		return err
	}
	ordered, err := cut(op, receiving, recv, recvCounts, recvDispls)
	if err != nil {
		return err
	}
	return op.planSum(!ordered || memory.Overlap(memory.Bytes(send), memory.Bytes(recv)))
}

func (op *operation) planAlltoallw(send, recv []Block) error {
	if size := op.comm.Size(); len(send) != size || len(recv) != size {
		return fault.Errorf(ErrArgument, "Alltoallw: %d blocks to send and %d to receive for %d ranks", len(send), len(recv), size)
	}
	op.planBlocks(callAlltoallw, 0)
	var sent, received extent
	ordered := true
	for rank := range send {
		if err := op.comm.job.plain(send[rank].value); err != nil {
			return err
		}
		if err := op.comm.job.plain(recv[rank].value); err != nil {
			return err
		}
		*op.sendBlock(rank), *op.recvBlock(rank) = send[rank].mem, recv[rank].mem
		sent.extend(send[rank].mem)
		ordered = received.extend(recv[rank].mem) && ordered
	}
	return op.planSum(!ordered || sent.start < received.end && received.start < sent.end)
}

// planSum completes the plan of a call whose blocks differ in size.
func (op *operation) planSum(mayOverlap bool) error {
	self := op.comm.rank
	if sent, expected := len(*op.sendBlock(self)), len(*op.recvBlock(self)); sent != expected {
		return fault.Errorf(ErrMismatch, "%v: this rank sends itself %d bytes but expects %d", op, sent, expected)
	}
	op.Summed = true
	for rank := range op.comm.members {
		if rank != self {
			op.Terms += fingerprint(self, rank, len(*op.sendBlock(rank))) - fingerprint(rank, self, len(*op.recvBlock(rank)))
		}
	}
	if mayOverlap {
		return op.resolveAliases()
	}
	return nil
}
