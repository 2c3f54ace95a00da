package collective

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
)

// A trial is one random exchange. Every rank draws the same sizes from the
// call's seed, and its own layout and kind of memory.
type trial struct {
	seed       uint64
	form       call
	send, recv []byte
	sendCounts []int
	sendDispls []int
	recvCounts []int
	recvDispls []int
	want       []byte // all of recv, with its gaps
	release    func() error
}

func randomSize(random *rand.Rand, maxBits int) int {
	if random.IntN(5) == 0 {
		return 0
	}
	return max(1<<random.IntN(maxBits+1)+[]int{-1, 0, 1, random.IntN(300)}[random.IntN(4)], 0)
}

// scatterBlocks places blocks in a random order, with gaps.
func scatterBlocks(random *rand.Rand, counts []int, packed bool) (displs []int, total int) {
	displs = make([]int, len(counts))
	order := random.Perm(len(counts))
	if packed {
		slices.Sort(order)
	}
	for _, rank := range order {
		if !packed {
			total += random.IntN(9)
		}
		displs[rank], total = total, total+counts[rank]
	}
	return displs, total
}

func newTrial(c *Comm, seed uint64, maxBits int) (*trial, error) {
	common, own := rand.New(rand.NewPCG(seed, 0)), rand.New(rand.NewPCG(seed, uint64(1+c.Rank())))
	tr := &trial{seed: seed, form: []call{callAlltoall, callAlltoallv, callAlltoallw}[common.IntN(3)], release: func() error { return nil }}
	size := func(from, to int) int {
		if tr.form == callAlltoall {
			from, to = 0, 0
		}
		return randomSize(rand.New(rand.NewPCG(^seed, uint64(from<<16|to))), maxBits)
	}
	for rank := range c.Size() {
		tr.sendCounts, tr.recvCounts = append(tr.sendCounts, size(c.Rank(), rank)), append(tr.recvCounts, size(rank, c.Rank()))
	}
	var sendSize, recvSize int
	tr.sendDispls, sendSize = scatterBlocks(own, tr.sendCounts, tr.form == callAlltoall)
	tr.recvDispls, recvSize = scatterBlocks(own, tr.recvCounts, tr.form == callAlltoall)

	mem := make([]byte, sendSize+recvSize)
	switch own.IntN(3) {
	case 0:
		var err error
		if mem, err = Alloc[byte](c, len(mem)); err != nil {
			return nil, err
		}
		tr.release = func() error { return Free(c, mem) }
	case 1:
		if registration, err := Register(c, mem); err == nil {
			tr.release = registration.Close
		}
	}
	tr.send, tr.recv = mem[:sendSize], mem[sendSize:]
	if own.IntN(4) == 0 {
		tr.recv = mem[:recvSize] // in place
	}
	tr.fill(c)
	return tr, nil
}

func (tr *trial) fill(c *Comm) {
	copy(tr.recv, bytes.Repeat([]byte{0xee}, len(tr.recv)))
	for rank, count := range tr.sendCounts {
		copy(tr.send[tr.sendDispls[rank]:], content(tr.seed, c.Rank(), rank, count))
	}
	tr.want = slices.Clone(tr.recv)
	for rank, count := range tr.recvCounts {
		copy(tr.want[tr.recvDispls[rank]:], content(tr.seed, rank, c.Rank(), count))
	}
}

func blocksOf(mem []byte, counts, displs []int) (blocks []Block) {
	for rank, count := range counts {
		blocks = append(blocks, BlockOf(mem[displs[rank]:][:count]))
	}
	return blocks
}

func (tr *trial) call(ctx context.Context, c *Comm) error {
	switch tr.form {
	case callAlltoall:
		return Alltoall(ctx, c, tr.send, tr.recv)
	case callAlltoallv:
		return Alltoallv(ctx, c, tr.send, tr.sendCounts, tr.sendDispls, tr.recv, tr.recvCounts, tr.recvDispls)
	default:
		return Alltoallw(ctx, c, blocksOf(tr.send, tr.sendCounts, tr.sendDispls), blocksOf(tr.recv, tr.recvCounts, tr.recvDispls))
	}
}

func (tr *trial) start(c *Comm) (*Request, error) {
	switch tr.form {
	case callAlltoall:
		return StartAlltoall(c, tr.send, tr.recv)
	case callAlltoallv:
		return StartAlltoallv(c, tr.send, tr.sendCounts, tr.sendDispls, tr.recv, tr.recvCounts, tr.recvDispls)
	default:
		return StartAlltoallw(c, blocksOf(tr.send, tr.sendCounts, tr.sendDispls), blocksOf(tr.recv, tr.recvCounts, tr.recvDispls))
	}
}

func (tr *trial) check(c *Comm) error {
	return same(fmt.Sprintf("%v %#x on rank %d", tr.form, tr.seed, c.Rank()), tr.recv, tr.want)
}

// randomProgram makes a number of random calls, some left in flight over later
// ones, on the job's communicator and on one split from it.
func randomProgram(seed uint64, calls, maxBits int) rankBody {
	return func(ctx context.Context, world *Comm) (err error) {
		common, own := rand.New(rand.NewPCG(seed, 0)), rand.New(rand.NewPCG(seed, uint64(1+world.Rank())))
		part, err := world.Split(ctx, own.IntN(2), own.IntN(3))
		if err != nil {
			return err
		}
		var finishers []func() error
		defer func() {
			if err != nil {
				world.Abort(err)
			}
			own.Shuffle(len(finishers), func(i, j int) { finishers[i], finishers[j] = finishers[j], finishers[i] })
			for _, finish := range finishers {
				err = errors.Join(err, finish())
			}
		}()
		for range calls {
			c := []*Comm{world, world, part}[common.IntN(3)]
			if common.IntN(5) == 0 {
				if err := c.Barrier(ctx); err != nil {
					return err
				}
			}
			tr, err := newTrial(c, common.Uint64(), maxBits)
			if err != nil {
				return err
			}
			finish := func(err error) error {
				if err == nil {
					err = tr.check(c)
				}
				return errors.Join(err, tr.release())
			}
			// Ranks need not agree on whether a call blocks.
			if own.IntN(2) == 0 {
				err = finish(tr.call(ctx, c))
			} else if request, startErr := tr.start(c); startErr != nil {
				err = finish(startErr)
			} else {
				finishers = append(finishers, func() error { return finish(request.Wait(ctx)) })
			}
			if err != nil {
				return err
			}
		}
		return nil
	}
}
