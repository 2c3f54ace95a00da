package main

import (
	"context"
	"strings"
	"testing"
	"unsafe"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/internal/rig/testenv"
)

func TestPanicIsAnErrorOnEveryRank(t *testing.T) {
	errs := make([]error, 3)
	// Loopback's own result is whichever of errs came first.
	_ = collective.Loopback(testenv.Context(t), len(errs), func(ctx context.Context, c *collective.Comm) error {
		if c.Rank() == 1 && withComm(adopt(c), func(*comm) error { panic("a fault") }) == 0 {
			t.Error("a call that panicked reported success")
		}
		errs[c.Rank()] = c.Barrier(ctx)
		return errs[c.Rank()]
	})
	for rank, err := range errs {
		if err == nil || !strings.Contains(err.Error(), "a fault") {
			t.Errorf("rank %d got %v", rank, err)
		}
	}
}

func TestAlltoallDoesNotAllocate(t *testing.T) {
	err := collective.Loopback(testenv.Context(t), 1, func(_ context.Context, c *collective.Comm) error {
		h, send, recv := adopt(c), int64(7), int64(0)
		allocations := testing.AllocsPerRun(100, func() {
			const blocking = 0
			goAlltoall(unsafe.Pointer(&send), unsafe.Pointer(&recv), 8, h, blocking, nil)
		})
		if allocations != 0 || recv != send {
			t.Errorf("received %d of %d, with %v allocations a call", recv, send, allocations)
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}
