package bootstrap

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/internal/pmi"
	"github.com/weft-hpc/weft/internal/pmix"
	"github.com/weft-hpc/weft/internal/settings"
)

// A link is a connection to a launcher, with the guards that its protocol lacks.
type link struct {
	client     Group
	tree       *tree // if the launcher's own allgather would cost too much
	supervised bool  // the launcher itself ends a wait that cannot complete
	patience   time.Duration

	busy    sync.Mutex
	failure error
}

func dial(ctx context.Context, to launcher) (*link, error) {
	// A bad setting is for the caller to report, to all ranks, through this link.
	loaded, _ := settings.Load()
	l := &link{patience: loaded.StartTimeout}
	err := os.Setenv(JoinedVariable, to.identity)
	if err != nil {
		return nil, err
	}
	ctx, cancel := l.bounded(ctx, "the launcher did not answer")
	defer cancel()
	if to.protocol == pmixLibrary {
		l.client, err = pmix.Dial(ctx)
		return l, err
	}
	unix.CloseOnExec(to.fd)
	client, err := pmi.Dial(ctx, to.fd, to.rank, to.size)
	if errors.Is(err, pmi.ErrHungUp) {
		return nil, fmt.Errorf("%w; only weftrun lets a rank run one parallel program after another", err)
	}
	if err != nil {
		return nil, err
	}
	l.client, l.supervised = client, client.Supervised()
	if !l.supervised && to.size > maxWithoutTree {
		l.tree = &tree{launcher: client, interfaces: loaded.TCPInterfaces, ports: loaded.TCPPorts}
	}
	return l, nil
}

func (l *link) Rank() int { return l.client.Rank() }
func (l *link) Size() int { return l.client.Size() }

func (l *link) allgather(ctx context.Context, mine []byte) ([][]byte, error) {
	if !l.busy.TryLock() {
		return nil, errors.New("two goroutines are joining the job at once; join one after the other, in the same order on every rank")
	}
	defer l.busy.Unlock()
	if l.failure != nil {
		return nil, l.failure
	}
	if !l.supervised {
		// Other launchers let a barrier wait for ever for a rank that has exited.
		bounded, cancel := l.bounded(ctx, "not all ranks arrived")
		defer cancel()
		watched, fail := context.WithCancelCause(bounded)
		var watcher sync.WaitGroup
		watcher.Go(func() { fail(watchNeighbours(watched, l.Size())) })
		defer watcher.Wait()
		defer fail(nil)
		ctx = watched
	}
	allgather := l.client.Allgather
	if l.tree != nil {
		allgather = l.tree.allgather
	}
	all, err := allgather(ctx, mine)
	if err != nil {
		l.failure = fmt.Errorf("starting the job: %w", err)
	}
	return all, l.failure
}

func (l *link) bounded(ctx context.Context, what string) (context.Context, context.CancelFunc) {
	if l.patience == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeoutCause(ctx, l.patience,
		fmt.Errorf("%s within %v (WEFT_START_TIMEOUT): %w", what, l.patience, context.DeadlineExceeded))
}
