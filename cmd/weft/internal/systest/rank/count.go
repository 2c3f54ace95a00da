package main

import (
	"context"
	"flag"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
	"unsafe"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/transpose"
	"github.com/weft-hpc/weft/xcsr"
)

// A workload makes buffers for blocks of a size, and returns a checked call on them.
type workload func(ctx context.Context, comm *collective.Comm, block int) (call func(round int) error)

func alltoalls(ctx context.Context, comm *collective.Comm, block int) func(int) error {
	total := block / wordSize * comm.Size()
	send, recv := make([]uint64, total), make([]uint64, total)
	return func(round int) error { return alltoall(ctx, comm, round, send, recv) }
}

// transposes has a full matrix, whose values know their places.
func transposes(ctx context.Context, comm *collective.Comm, block int) func(int) error {
	type value [32]uint64
	rows := int(math.Sqrt(float64(block) / float64(unsafe.Sizeof(value{}))))
	size := rows * comm.Size()
	src := &xcsr.Matrix[value]{Rows: size, Cols: size, First: rows * comm.Rank(), Values: make([]value, rows*size)}
	src.Counts = slices.Repeat([]uint32{uint32(size)}, rows)
	for i := range src.Values {
		src.Indices = append(src.Indices, uint32(i%size))
	}
	transposer, dst := transpose.New[value](comm), new(xcsr.Matrix[value])
	return func(round int) error {
		for i := range src.Values {
			fill(src.Values[i][:], round, src.First+i/size, i%size)
		}
		err := transposer.Transpose(ctx, dst, src)
		for i := 0; i < len(src.Values) && err == nil; i++ {
			err = verify(dst.Values[i][:], round, i%size, src.First+i/size)
		}
		return err
	}
}

// count takes block sizes as further arguments. For each, it makes two calls on new
// buffers, and prints what the next rounds cost this rank and its host's two rails.
func (w workload) count(ctx context.Context, comm *collective.Comm) error {
	idle, err := packetsDuring(ctx, comm, func() error { return nil })
	if err != nil {
		return err
	}
	for _, arg := range flag.Args()[1:] {
		block, err := strconv.Atoi(arg)
		if err != nil {
			return err
		}
		call := w(ctx, comm, block)
		calls := func(first, end int) (err error) {
			for round := first; round < end && err == nil; round++ {
				err = call(round)
			}
			return err
		}
		if err := calls(0, 2); err != nil {
			return err
		}
		var before, after collective.Stats
		sent, err := packetsDuring(ctx, comm, func() error {
			before = comm.Stats()
			defer func() { after = comm.Stats() }()
			return calls(2, 2+*rounds)
		})
		if err != nil {
			return err
		}
		fmt.Printf("block=%d registered=%d copied_bytes=%d direct_bytes=%d requests=%d rail0=%d rail1=%d\n", block,
			after.Registrations-before.Registrations, after.CopiedBytes-before.CopiedBytes, after.DirectBytes-before.DirectBytes,
			after.WorkRequests-before.WorkRequests, max(sent[0]-idle[0], 0), max(sent[1]-idle[1], 0))
	}
	return nil
}

// packetsDuring counts those of two barriers too.
func packetsDuring(ctx context.Context, comm *collective.Comm, work func() error) (sent [2]int, err error) {
	before, err := sentPackets(ctx, comm)
	if err == nil {
		err = work()
	}
	if err == nil {
		sent, err = sentPackets(ctx, comm)
	}
	return [2]int{sent[0] - before[0], sent[1] - before[1]}, err
}

// sentPackets reads the devices' counters between two barriers.
func sentPackets(ctx context.Context, comm *collective.Comm) (sent [2]int, err error) {
	if err := comm.Barrier(ctx); err != nil {
		return sent, err
	}
	time.Sleep(50 * time.Millisecond) // for acknowledgements, and the kernel serves a counter's old value for 10 ms
	for rail := range sent {
		text, err := os.ReadFile(fmt.Sprintf("/sys/class/infiniband/rxe%d/ports/1/hw_counters/sent_pkts", rail))
		if err != nil {
			return sent, err
		}
		if sent[rail], err = strconv.Atoi(strings.TrimSpace(string(text))); err != nil {
			return sent, err
		}
	}
	time.Sleep(50 * time.Millisecond) // until the peer, whose barrier would count, has read its own
	return sent, comm.Barrier(ctx)
}
