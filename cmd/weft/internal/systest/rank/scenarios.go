package main

import (
	"context"
	"fmt"
	"time"

	"github.com/weft-hpc/weft/collective"
)

const wordSize = 8

// word is the i-th word from one rank to another. No two are alike, so data
// from another peer, place or round shows.
func word(round, from, to, i int) uint64 {
	return (uint64(round+1)<<56 ^ uint64(from)<<44 ^ uint64(to)<<32 ^ uint64(i)) * 0x9e3779b97f4a7c15
}

func fill(block []uint64, round, from, to int) {
	for i := range block {
		block[i] = word(round, from, to, i)
	}
}

func verify(block []uint64, round, from, to int) error {
	for i, got := range block {
		if got != word(round, from, to, i) {
			return fmt.Errorf("WRONG DATA in round %d: word %d of %d from rank %d is %#x", round, i, len(block), from, got)
		}
	}
	return nil
}

// alltoall runs one checked Alltoall on the whole of send and recv.
func alltoall(ctx context.Context, comm *collective.Comm, round int, send, recv []uint64) error {
	words := len(send) / comm.Size()
	for peer := range comm.Size() {
		fill(send[peer*words:][:words], round, comm.Rank(), peer)
	}
	err := collective.Alltoall(ctx, comm, send, recv)
	for peer := 0; peer < comm.Size() && err == nil; peer++ {
		err = verify(recv[peer*words:][:words], round, peer, comm.Rank())
	}
	return err
}

func allocate(comm *collective.Comm, words int) ([]uint64, error) {
	if *ownMemory {
		return collective.Alloc[uint64](comm, words)
	}
	buffer := make([]uint64, words)
	if !*register {
		return buffer, nil
	}
	_, err := collective.Register(comm, buffer) // until the communicator closes
	return buffer, err
}

// exchange runs rounds of Alltoall, each with tiny, middling and full blocks.
func exchange(ctx context.Context, comm *collective.Comm) error {
	total := *blockSize / wordSize * comm.Size()
	buffer, err := allocate(comm, 2*total)
	if err != nil {
		return err
	}
	for round := range *rounds {
		for _, n := range []int{comm.Size(), min(total, 375*comm.Size()), total} {
			if err := alltoall(ctx, comm, round, buffer[:n], buffer[total:][:n]); err != nil {
				return err
			}
		}
	}
	return nil
}

// busy says "ready" and exchanges until something fails.
func busy(ctx context.Context, comm *collective.Comm) error {
	total := *blockSize / wordSize * comm.Size()
	send, recv := make([]uint64, total), make([]uint64, total)
	for round := 0; ; round++ {
		if err := alltoall(ctx, comm, round, send, recv); err != nil {
			return err
		}
		if round == 0 {
			fmt.Println("ready")
		}
	}
}

// await says "ready", and then all ranks wait for a broadcast from the last,
// which is computing. They have nothing to send, so no send can fail.
func await(ctx context.Context, comm *collective.Comm) error {
	if err := comm.Barrier(ctx); err != nil {
		return err
	}
	fmt.Println("ready")
	last := comm.Size() - 1
	block := make([]uint64, 16)
	if comm.Rank() == last {
		time.Sleep(*pause)
		fill(block, 0, last, 0)
	}
	ctx, cancel := context.WithTimeout(ctx, *deadline)
	defer cancel()
	if err := collective.Bcast(ctx, comm, block, last); err != nil {
		return err
	}
	return verify(block, 0, last, 0)
}

// poll is await with a loop of tests, in which a rank never sleeps.
func poll(ctx context.Context, comm *collective.Comm) error {
	if err := comm.Barrier(ctx); err != nil {
		return err
	}
	if comm.Rank() == comm.Size()-1 {
		fmt.Println("ready")
		time.Sleep(*pause)
	}
	request, err := collective.StartAlltoall(comm, make([]byte, comm.Size()), make([]byte, comm.Size()))
	time.Sleep(time.Second) // so that the sends are acknowledged
	fmt.Println("ready")
	for done := false; !done && err == nil; {
		done, err = request.Test()
	}
	return err
}

// oneWay sends a single block from rank 0 to rank 1, to spare memory.
func oneWay(ctx context.Context, comm *collective.Comm) error {
	block, err := allocate(comm, *blockSize/wordSize)
	if err != nil {
		return err
	}
	if comm.Rank() == 0 {
		fill(block, 0, 0, 1)
		return collective.Alltoallv(ctx, comm, block, []int{0, len(block)}, nil, nil, []int{0, 0}, nil)
	}
	if err := collective.Alltoallv(ctx, comm, nil, []int{0, 0}, nil, block, []int{len(block), 0}, nil); err != nil {
		return err
	}
	return verify(block, 0, 0, 1)
}
