package linkcheck

import (
	"context"
	"errors"
	"fmt"

	"github.com/weft-hpc/weft/collective"
)

// tryAlltoall does what a user's program will, which needs more queue depth and
// locked memory than the links alone.
func tryAlltoall(ctx context.Context, group collective.Bootstrap) error {
	comm, err := collective.JoinWith(ctx, group)
	if err != nil {
		return err
	}
	send, recv := make([][2]int, comm.Size()), make([][2]int, comm.Size())
	for peer := range send {
		send[peer] = [2]int{comm.Rank(), peer}
	}
	err = collective.Alltoall(ctx, comm, send, recv)
	for peer := 0; peer < len(recv) && err == nil; peer++ {
		if recv[peer] != [2]int{peer, comm.Rank()} {
			comm.Abort(fmt.Errorf("the block from rank %d is wrong", peer))
			err = comm.Err()
		}
	}
	if err == nil {
		err = comm.Barrier(ctx) // brings every rank the news of an Abort
	}
	return errors.Join(err, comm.Close())
}
