package collective

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/weft-hpc/weft/internal/rig"
)

// registrationsIn returns how many a call makes.
func registrationsIn(c *Comm, call func() error) (int64, error) {
	before := c.Stats().Registrations
	err := call()
	return c.Stats().Registrations - before, err
}

// The loopback has no cache.
func TestEachBufferIsRegisteredOnceInACall(t *testing.T) {
	const ranks, block = 4, 256 << 10
	succeed(t, loopbackNetwork(0), ranks, func(ctx context.Context, c *Comm) error {
		send, recv := make([]byte, 2*ranks*block), make([]byte, ranks*block)
		counts, padded := []int{block, block, block, block}, []int{0, 2 * block, 4 * block, 6 * block}
		for _, call := range []func() error{
			func() error { return Alltoall(ctx, c, send[:len(recv)], recv) },
			func() error { return Alltoallv(ctx, c, send, counts, padded, recv, counts, nil) },
			func() error { return Allgather(ctx, c, send[:block], recv) },
		} {
			if made, err := registrationsIn(c, call); err != nil || made != 2 {
				return errors.Join(err, fmt.Errorf("call %d made %d registrations", c.Stats().Collectives, made))
			}
		}
		return nil
	})
}

// A gap may be memory that another thread is freeing. The second call fills the cache.
func TestVerbsCacheLeavesGapsOut(t *testing.T) {
	rig.NeedGuest(t)
	const ranks, block, gap = 3, 40 << 10, 8 << 10
	succeed(t, verbsNetwork(0), ranks, func(ctx context.Context, c *Comm) error {
		send, recv := make([]byte, ranks*(block+gap)), make([]byte, ranks*block)
		counts, padded := []int{block, block, block}, []int{0, block + gap, 2 * (block + gap)}
		made, err := registrationsIn(c, func() (err error) {
			for range 4 {
				err = errors.Join(err, Alltoallv(ctx, c, send, counts, padded, recv, counts, nil))
			}
			return err
		})
		if err != nil || made != ranks {
			return errors.Join(err, fmt.Errorf("%d registrations, want one for each block sent and one for all received", made))
		}
		return nil
	})
}
