package collective

import (
	"context"
	"fmt"
	"runtime"
	"testing"
	"weak"
)

func TestCallKeepsNoBufferAlive(t *testing.T) {
	onEachNetwork(t, func(t *testing.T, n network) {
		succeed(t, n(0), 4, func(ctx context.Context, c *Comm) error {
			for _, block := range []int{8, 40 << 10, 1 << 20} {
				send, recv := make([]byte, c.Size()*block), make([]byte, c.Size()*block)
				sent, received := weak.Make(&send[0]), weak.Make(&recv[0])
				if err := Alltoall(ctx, c, send, recv); err != nil {
					return err
				}
				if runtime.GC(); sent.Value() != nil || received.Value() != nil {
					return fmt.Errorf("blocks of %d bytes: the send buffer is alive: %t, the other: %t", block, sent.Value() != nil, received.Value() != nil)
				}
			}
			return c.Barrier(ctx)
		})
	})
}
