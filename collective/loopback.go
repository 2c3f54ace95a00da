package collective

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/weft-hpc/weft/internal/settings"
	"github.com/weft-hpc/weft/verbs"
)

// Loopback runs a job inside this process: it calls body once for each rank, on
// a goroutine of its own, and closes that rank's communicator afterwards. The
// ranks talk over software queue pairs, by the protocol that adapters use.
//
// A body that returns an error aborts the other ranks. Loopback returns, once
// all have returned, the error that began it.
func Loopback(ctx context.Context, ranks int, body func(context.Context, *Comm) error, opts ...Option) error {
	if body == nil {
		return errorf(ErrArgument, "the body is nil")
	}
	o := gather(opts)
	o.fabric = verbs.NewLoopback(verbs.Schedule{Seed: o.seed})
	o.hostOf = func(rank int) uint64 { return uint64(rank) }
	o.adjust = func(s *settings.Settings) {
		s.Transport, s.PeerTimeout = settings.Auto, time.Hour // no rank dies alone, so probes are wasted
	}
	errs, err := runRanks(ctx, ranks, o, body)
	for _, rankErr := range errs {
		if err == nil || errors.Is(err, ErrPeer) && rankErr != nil && !errors.Is(rankErr, ErrPeer) {
			err = rankErr
		}
	}
	return cmp.Or(err, o.fabric.Audit())
}

// runRanks runs a job on goroutines and returns each rank's error.
func runRanks(ctx context.Context, ranks int, o options, body func(context.Context, *Comm) error) ([]error, error) {
	if err := checkSize(ranks); err != nil {
		return nil, err
	}
	o.inProcess = true
	table := &table{round: newRound(ranks)}
	errs := make([]error, ranks)
	var group sync.WaitGroup
	for rank := range ranks {
		group.Go(func() {
			c, err := join(ctx, seat{table, rank, ranks}, o)
			if err != nil {
				errs[rank] = err
				return
			}
			defer func() { errs[rank] = cmp.Or(errs[rank], c.Close()) }()
			if errs[rank] = body(ctx, c); errs[rank] != nil {
				c.Abort(errs[rank])
			}
		})
	}
	group.Wait()
	return errs, nil
}

// A table is where the goroutines of one process gather, round after round.
type table struct {
	mu    sync.Mutex
	round *round
}

type round struct {
	entries [][]byte
	missing int
	full    chan struct{}
}

func newRound(ranks int) *round { return &round{make([][]byte, ranks), ranks, make(chan struct{})} }

// A seat is one rank's Bootstrap at a table.
type seat struct {
	table      *table
	rank, size int
}

func (s seat) Rank() int { return s.rank }
func (s seat) Size() int { return s.size }

func (s seat) Allgather(ctx context.Context, mine []byte) ([][]byte, error) {
	s.table.mu.Lock()
	r := s.table.round
	r.entries[s.rank] = mine
	if r.missing--; r.missing == 0 {
		s.table.round = newRound(s.size)
		close(r.full)
	}
	s.table.mu.Unlock()
	select {
	case <-r.full:
		return r.entries, nil
	case <-ctx.Done():
		return nil, contextError(ctx)
	}
}
