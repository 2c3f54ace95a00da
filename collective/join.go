package collective

import (
	"context"
	"errors"
	"fmt"

	"github.com/weft-hpc/weft/internal/bootstrap"
	"github.com/weft-hpc/weft/internal/settings"
)

// Join connects this process to the other ranks of its job, whichever launcher
// started them: weftrun, mpiexec, mpirun or srun. With none, it is a job of one.
// If any rank cannot connect, all get its error.
//
// The context bounds Join alone, not the communicator.
func Join(ctx context.Context, opts ...Option) (*Comm, error) {
	launcher, err := bootstrap.FromEnvironment(ctx)
	if err != nil {
		return nil, err
	}
	c, err := JoinWith(ctx, launcher, opts...)
	if err != nil {
		return nil, errors.Join(err, launcher.Close())
	}
	c.engine.launcher = launcher
	return c, nil
}

// A Bootstrap lets ranks find each other by means that the caller already has,
// such as an MPI communicator.
type Bootstrap interface {
	Rank() int
	Size() int
	// Allgather returns every rank's bytes, in rank order. Their lengths differ.
	Allgather(ctx context.Context, mine []byte) ([][]byte, error)
}

// JoinWith is [Join] among the ranks of b, all of which call it. It calls b a few
// times, on the caller's goroutine, and not after it returns.
func JoinWith(ctx context.Context, b Bootstrap, opts ...Option) (*Comm, error) {
	if b == nil {
		return nil, errorf(ErrArgument, "the bootstrap is nil")
	}
	return join(ctx, b, gather(opts))
}

func join(ctx context.Context, b Bootstrap, o options) (*Comm, error) {
	if err := checkSize(b.Size()); err != nil {
		return nil, err
	}
	if b.Rank() < 0 || b.Rank() >= b.Size() {
		return nil, errorf(ErrArgument, "there is no rank %d in a job of %d", b.Rank(), b.Size())
	}
	loaded, badSetting := settings.Load()
	if badSetting != nil {
		badSetting = errorf(ErrArgument, "%v", badSetting)
	}
	if o.adjust != nil {
		o.adjust(&loaded)
	}
	e := newEngine(loaded, o)
	e.mu.Lock()
	defer e.mu.Unlock()
	s := &setup{engine: e, bootstrap: b}
	if err := s.run(ctx, badSetting); err != nil {
		e.fail(peerError{err}) // it names its rank already
		_ = e.close()
		return nil, err
	}
	e.stats = Stats{BufferBytes: e.stats.BufferBytes}
	return e.world, nil
}

func checkSize(size int) error {
	if size < 1 || size > MaxRanks {
		return errorf(ErrArgument, "a job has 1 to %d ranks, not %d", MaxRanks, size)
	}
	return nil
}

// A setup takes an engine from nothing to connected.
type setup struct {
	*engine
	bootstrap   Bootstrap
	neighbours  // on this host
	shared, far *transport
}

func (s *setup) run(ctx context.Context, badSetting error) error {
	if err := s.greet(ctx, badSetting); err != nil {
		return err
	}
	return s.connect(ctx)
}

// agree gathers every rank's message. If any rank has an error instead, all
// return the first; so no rank waits for one that has given up.
func (s *setup) agree(ctx context.Context, mine message, err error) ([]message, error) {
	if mine = append(message{0}, mine...); err != nil {
		err = fmt.Errorf("%v: %w", s.self, err)
		mine = encodeError(err)
	}
	gathered, gatherErr := s.bootstrap.Allgather(ctx, mine)
	switch {
	case err != nil:
		return nil, err
	case gatherErr != nil:
		return nil, fmt.Errorf("%v: cannot reach the other ranks at start-up: %w", s.self, gatherErr)
	case len(gathered) != s.bootstrap.Size():
		return nil, errorf(ErrArgument, "the bootstrap gathered %d entries from %d ranks", len(gathered), s.bootstrap.Size())
	}
	all := make([]message, len(gathered))
	for rank, entry := range gathered {
		if len(entry) == 0 {
			return nil, errGarbled(rank)
		} else if entry[0] != 0 {
			return nil, decodeError(entry)
		}
		all[rank] = entry[1:]
	}
	return all, nil
}

func errGarbled(rank int) error {
	return errorf(ErrMismatch, "the start-up message of rank %d is garbled; do all ranks run the same version of Weft?", rank)
}
