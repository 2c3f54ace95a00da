package pmix

import (
	"context"
	"fmt"
	"time"
)

const (
	library         = "libpmix.so.2"
	finalizeTimeout = 10 * time.Second
)

// A Client is this process's connection to its launcher. It serves one
// goroutine at a time, and after an error it must not be used again.
type Client struct {
	rank, size int
	round      int
}

// Available reports whether this program can load libpmix.
func Available() bool { return load(library) == nil }

// Dial loads libpmix and connects to the launcher that the environment names.
func Dial(ctx context.Context) (*Client, error) {
	if err := load(library); err != nil {
		return nil, fmt.Errorf("this launcher speaks only PMIx, and libpmix cannot be loaded: %w; "+
			"install it (Debian: libpmix2) or add its folder to LD_LIBRARY_PATH, "+
			"or start the job with weftrun or srun --mpi=pmi2", err)
	}
	return await(ctx, func() (*Client, error) {
		rank, size, err := initialize()
		return &Client{rank: rank, size: size}, err
	})
}

// Rank is this process's number in the job.
func (c *Client) Rank() int { return c.rank }

// Size is the number of ranks in the job.
func (c *Client) Size() int { return c.size }

// Allgather returns every rank's bytes, by rank.
func (c *Client) Allgather(ctx context.Context, mine []byte) ([][]byte, error) {
	c.round++
	key := fmt.Sprintf("weft.%d", c.round)
	padded := append([]byte{0}, mine...) // PMIx drops empty values
	return await(ctx, func() ([][]byte, error) {
		if err := publish(key, padded); err != nil {
			return nil, err
		}
		all := make([][]byte, c.size)
		for rank := range all {
			value, err := fetch(rank, key)
			if err != nil {
				return nil, err
			}
			if len(value) == 0 {
				return nil, fmt.Errorf("PMIx lost the address of rank %d", rank)
			}
			all[rank] = value[1:]
		}
		return all, nil
	})
}

// Close tells the launcher that this rank ends in good order.
func (c *Client) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), finalizeTimeout)
	defer cancel()
	_, err := await(ctx, func() (struct{}, error) { return struct{}{}, finalize() })
	return err
}

// await runs a call into libpmix, which cannot be interrupted. If ctx ends
// first, the call is left behind on its own thread.
func await[T any](ctx context.Context, call func() (T, error)) (T, error) {
	var result, none T
	done := make(chan error, 1)
	go func() {
		var err error
		result, err = call()
		done <- err
	}()
	select {
	case err := <-done:
		return result, err
	case <-ctx.Done():
		return none, context.Cause(ctx)
	}
}
