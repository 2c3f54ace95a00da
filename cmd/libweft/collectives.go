package main

// #include "bridge.h"
import "C"

import (
	"cmp"
	"context"
	"fmt"
	"unsafe"

	"github.com/weft-hpc/weft/collective"
)

//export goBarrier
func goBarrier(h C.uintptr_t) C.int {
	return withComm(h, func(c *comm) error { return c.Barrier(context.Background()) })
}

//export goBcast
func goBcast(data unsafe.Pointer, bytes C.size_t, root C.int, h C.uintptr_t) C.int {
	return withComm(h, func(c *comm) error {
		buffer, err := view("buffer", data, 1, bytes)
		if err != nil {
			return c.refuse(err)
		}
		return collective.Bcast(context.Background(), c.Comm, buffer, int(root))
	})
}

//export goAllgather
func goAllgather(sendData, recvData unsafe.Pointer, blockBytes C.size_t, h C.uintptr_t) C.int {
	return withComm(h, func(c *comm) error {
		send, sendErr := view("send", sendData, 1, blockBytes)
		recv, recvErr := view("recv", recvData, int64(c.Size()), blockBytes)
		if err := cmp.Or(sendErr, recvErr); err != nil {
			return c.refuse(err)
		}
		if sendData == recvData {
			send = recv[c.Rank()*len(send):][:len(send)]
		}
		return collective.Allgather(context.Background(), c.Comm, send, recv)
	})
}

//export goExchange
func goExchange(sendData unsafe.Pointer, sendCounts *C.int64_t, out *unsafe.Pointer, recvCounts *C.int64_t, size C.size_t, h C.uintptr_t) C.int {
	return withCommAlone(h, func(c *comm) error {
		send, err := c.send.read("send", sendData, sendCounts, nil, size)
		return c.exchange(send, err, out, recvCounts, size)
	})
}

//export goAllgatherv
func goAllgatherv(sendData unsafe.Pointer, count C.int64_t, out *unsafe.Pointer, recvCounts *C.int64_t, size C.size_t, h C.uintptr_t) C.int {
	return withCommAlone(h, func(c *comm) error {
		send, err := view("send", sendData, int64(count), size)
		for peer := range c.send.counts {
			c.send.counts[peer], c.send.displs[peer] = len(send), 0
		}
		return c.exchange(send, err, out, recvCounts, size)
	})
}

// exchange sends the blocks that c.send describes. Unlike collective.Exchange,
// it receives straight into memory that C can keep.
func (c *comm) exchange(send []byte, sendErr error, out *unsafe.Pointer, recvCounts *C.int64_t, size C.size_t) error {
	if out != nil {
		*out = nil
	}
	switch {
	case sendErr != nil:
		return c.refuse(sendErr)
	case out == nil || recvCounts == nil:
		return c.refuse(badArgument("recv or recv_counts is NULL"))
	case size == 0:
		return c.refuse(badArgument("element_size is 0"))
	}
	ctx := context.Background()
	if err := collective.Alltoall(ctx, c.Comm, c.send.counts, c.recv.counts); err != nil {
		return err
	}
	total := 0
	for peer, bytes := range c.recv.counts {
		if bytes%int(size) != 0 {
			return c.refuse(fmt.Errorf("%w: rank %d sends %d bytes, but elements here have %d", collective.ErrMismatch, peer, bytes, size))
		}
		unsafe.Slice(recvCounts, c.Size())[peer] = C.int64_t(bytes / int(size))
		total += bytes
	}
	data, err := allocate(total)
	if err != nil {
		return c.refuse(err)
	}
	recv := unsafe.Slice((*byte)(data), total)
	if err := collective.Alltoallv(ctx, c.Comm, send, c.send.counts, c.send.displs, recv, c.recv.counts, nil); err != nil {
		C.free(data)
		return err
	}
	*out = data
	return nil
}

var operations = map[C.int]collective.Op{
	C.WEFT_SUM:  collective.Sum,
	C.WEFT_PROD: collective.Prod,
	C.WEFT_MIN:  collective.Min,
	C.WEFT_MAX:  collective.Max,
}

var reducers = map[C.int]func(*comm, unsafe.Pointer, unsafe.Pointer, int64, collective.Op) error{
	C.WEFT_INT32:  allreduce[int32],
	C.WEFT_INT64:  allreduce[int64],
	C.WEFT_UINT32: allreduce[uint32],
	C.WEFT_UINT64: allreduce[uint64],
	C.WEFT_FLOAT:  allreduce[float32],
	C.WEFT_DOUBLE: allreduce[float64],
}

//export goAllreduce
func goAllreduce(send, recv unsafe.Pointer, count C.int64_t, kind, operation C.int, h C.uintptr_t) C.int {
	return withComm(h, func(c *comm) error {
		reduce, known := reducers[kind]
		if !known {
			return c.refuse(badArgument("type %d is none of WEFT_INT32 to WEFT_DOUBLE", kind))
		}
		op, known := operations[operation]
		if !known {
			return c.refuse(badArgument("op %d is none of WEFT_SUM to WEFT_MAX", operation))
		}
		return reduce(c, send, recv, int64(count), op)
	})
}

func allreduce[T collective.Number](c *comm, sendData, recvData unsafe.Pointer, count int64, op collective.Op) error {
	send, sendErr := viewOf[T]("send", sendData, count)
	recv, recvErr := viewOf[T]("recv", recvData, count)
	if err := cmp.Or(sendErr, recvErr); err != nil {
		return c.refuse(err)
	}
	return collective.Allreduce(context.Background(), c.Comm, send, recv, op)
}
