package collective

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/weft-hpc/weft/internal/rig/testenv"
)

// A faultyBootstrap spoils what one of its rounds has gathered.
type faultyBootstrap struct {
	goroutineBootstrap
	goodRounds int
	spoil      func(entries [][]byte) [][]byte
}

func (b *faultyBootstrap) Allgather(ctx context.Context, mine []byte) ([][]byte, error) {
	entries, err := b.goroutineBootstrap.Allgather(ctx, mine)
	if b.goodRounds--; b.goodRounds == -1 && err == nil {
		return b.spoil(slices.Clone(entries)), nil
	}
	return entries, err
}

func TestSpoiltStartUpMessageFailsEveryRank(t *testing.T) {
	const ranks, greeting, addresses = 2, 0, 1
	// An entry's first byte says that it is no error. A greeting's second is the version.
	otherVersion := func(all [][]byte) [][]byte { return append(all[:1], slices.Concat([]byte{0, 99}, all[1][2:])) }
	cutShort := func(all [][]byte) [][]byte { return append(all[:1], all[1][:len(all[1])-1]) }
	for _, c := range []struct {
		round int
		spoil func([][]byte) [][]byte
		kind  error
		cause string
	}{
		{greeting, otherVersion, ErrMismatch, "rank 1 is garbled"},
		{greeting, cutShort, ErrMismatch, "rank 1 is garbled"},
		{addresses, cutShort, ErrMismatch, "rank 1 is garbled"},
		{greeting, func(all [][]byte) [][]byte { return all[:1] }, ErrArgument, "1 entries from 2 ranks"},
	} {
		ctx, shared, before := testenv.Context(t), &exchange{round: newRound(ranks)}, openDescriptors(t)
		var group sync.WaitGroup
		for rank := range ranks {
			group.Go(func() {
				comm, err := join(ctx, &faultyBootstrap{goroutineBootstrap{shared, rank, ranks}, c.round, c.spoil}, sharedNetwork(0))
				if _ = comm.Close(); !errors.Is(err, c.kind) || !strings.Contains(err.Error(), c.cause) {
					t.Errorf("round %d: rank %d got [%v], want %q", c.round, rank, err, c.cause)
				}
			})
		}
		if group.Wait(); openDescriptors(t) > before {
			t.Errorf("round %d: descriptors were left open", c.round)
		}
	}
}
