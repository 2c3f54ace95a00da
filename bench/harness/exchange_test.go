package harness

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/internal/rig/testenv"
)

// onEveryRank runs body on three loopback ranks, and wants the same outcome from each.
func onEveryRank(t *testing.T, want error, body func(context.Context, *collective.Comm) error) {
	t.Helper()
	err := collective.Loopback(testenv.Context(t), 3, func(ctx context.Context, c *collective.Comm) error {
		if err := body(ctx, c); !errors.Is(err, want) {
			t.Errorf("rank %d: got %v, want %v", c.Rank(), err, want)
			return err
		}
		return nil
	})
	if err != nil {
		t.Error(err)
	}
}

func TestExchangeModes(t *testing.T) {
	for mode := range 8 {
		e := Exchange{Sizes: []int{0, 13, 70000}, Vector: mode&1 != 0, OwnBuffers: mode&2 != 0, Touch: mode&4 != 0, Calls: 2}
		onEveryRank(t, nil, func(ctx context.Context, c *collective.Comm) error {
			result, err := e.Run(ctx, c)
			if err != nil {
				return err
			}
			if (result.Operation == "alltoallv") != e.Vector || (result.Buffers == "weft") != e.OwnBuffers {
				return fmt.Errorf("%+v ran as %+v", e, result)
			}
			if p := result.Points[1]; p.Bytes != 13 || p.MedianUS <= 0 || p.Counts.Messages != 2 {
				return fmt.Errorf("%+v gave the point %+v", e, p)
			}
			return nil
		})
	}
}

func TestExchangeCheckCatchesFaults(t *testing.T) {
	const size, calls = 200, 2
	for name, fault := range map[string]struct {
		touch bool
		harm  func(call int, recv, before []byte)
	}{
		"last byte wrong": {false, func(_ int, recv, _ []byte) { recv[len(recv)-1]++ }},
		"block misplaced": {false, func(_ int, recv, _ []byte) { copy(recv, recv[size:2*size]) }},
		"only the warm-up arrives": {false, func(call int, recv, before []byte) {
			if call > calls {
				copy(recv, before)
			}
		}},
		"one call is stale": {true, func(call int, recv, before []byte) {
			if call == 7 {
				recv[size+cacheLine] = before[size+cacheLine]
			}
		}},
	} {
		t.Run(name, func(t *testing.T) {
			onEveryRank(t, ErrWrongResult, func(ctx context.Context, c *collective.Comm) error {
				recv, before := make([]byte, 3*size), make([]byte, 3*size)
				trial := Exchange{Touch: fault.touch, Calls: calls}.newTrial(ctx, c, make([]byte, 3*size), recv)
				sound, call := trial.exchange, 0
				trial.exchange = func() error {
					copy(before, recv)
					err := sound()
					if call++; c.Rank() == 1 {
						fault.harm(call, recv, before)
					}
					return err
				}
				_, err := trial.measure(ctx)
				return err
			})
		})
	}
}

func TestExchangeRefusesWhatDoesNotFit(t *testing.T) {
	onEveryRank(t, nil, func(ctx context.Context, c *collective.Comm) error {
		if _, err := (Exchange{Sizes: []int{1 << 44}}).Run(ctx, c); err == nil || !strings.Contains(err.Error(), "smaller size") {
			return fmt.Errorf("no advice in %w", err)
		}
		return nil
	})
}
