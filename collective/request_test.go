package collective

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/weft-hpc/weft/internal/settings"
)

func TestPersistentRequests(t *testing.T) {
	onEachNetwork(t, func(t *testing.T, n network) {
		for seed := range uint64(6) {
			succeed(t, n(seed), 4, func(ctx context.Context, c *Comm) error {
				tr, err := newTrial(c, seed, 16)
				if err != nil {
					return err
				}
				request, err := tr.start(c)
				for lap := 0; lap < 4 && err == nil; lap++ {
					for done := lap%2 == 0; !done; {
						done, _ = request.Test()
						runtime.Gosched()
					}
					if err = errors.Join(request.Wait(ctx), tr.check(c)); err == nil && lap < 3 {
						tr.seed++
						tr.fill(c)
						err = request.Start()
					}
				}
				return errors.Join(err, tr.release())
			})
		}
	})
}

// Rank 1 makes no call between starting and the moment when rank 0 is done.
func TestProgressWhileTheCallerComputes(t *testing.T) {
	onEachNetwork(t, func(t *testing.T, n network) {
		done := make(chan struct{})
		succeed(t, n(2), 2, oddOneOut(func(ctx context.Context, c *Comm) error {
			request, err := StartAlltoall(c, make([]byte, 2<<20), make([]byte, 2<<20))
			<-done
			return errors.Join(err, request.Wait(ctx))
		}, func(ctx context.Context, c *Comm) error {
			defer close(done)
			return alltoallOf(1<<20)(ctx, c)
		}))
	})
}

func TestMisusedRequests(t *testing.T) {
	for name, misuse := range map[string]func(*Comm, *Request, []byte) (err, want error){
		"started twice": func(_ *Comm, r *Request, _ []byte) (error, error) { return r.Start(), ErrBusy },
		"closed":        func(c *Comm, _ *Request, _ []byte) (error, error) { return c.Close(), ErrClosed },
		"freed": func(c *Comm, _ *Request, buf []byte) (error, error) {
			defer c.Abort(nil)
			return Free(c, buf), ErrBusy
		},
	} {
		misused := make(chan struct{})
		errs := attempt(t, loopbackNetwork(0), 2, oddOneOut(func(ctx context.Context, c *Comm) error {
			<-misused
			return alltoallOf(8)(ctx, c)
		}, func(ctx context.Context, c *Comm) error {
			defer close(misused)
			buf, _ := Alloc[byte](c, 16)
			request, err := StartAlltoall(c, buf, buf)
			if got, want := misuse(c, request, buf); err != nil || !errors.Is(got, want) || request.Wait(ctx) == nil {
				return fmt.Errorf("got %w and %w", err, got)
			}
			return Free(c, buf)
		}))
		if errs[0] != nil || !errors.Is(errs[1], ErrPeer) {
			t.Errorf("%s: %v", name, errs)
		}
	}
}

func TestFailedStartStaysFailed(t *testing.T) {
	for name, spoil := range map[string]func(*Comm){"closed": func(c *Comm) { _ = c.Close() }, "aborted": func(c *Comm) { c.Abort(nil) }} {
		succeed(t, loopbackNetwork(0), 1, func(ctx context.Context, c *Comm) error {
			request, err := StartAlltoall(c, []int{1}, []int{0})
			if err != nil {
				return err
			}
			spoil(c)
			failure := request.Start()
			if done, tested := request.Test(); failure == nil || !done || !errors.Is(tested, failure) || !errors.Is(request.Wait(ctx), failure) {
				return fmt.Errorf("%s: Start gave [%w], and Test [%w]", name, failure, tested)
			}
			return nil
		})
	}
}

// Rank 0 frees a buffer while its call waits for rank 1.
func TestFreeIsRefusedDuringEveryCall(t *testing.T) {
	for name, call := range map[string]func(ctx context.Context, c *Comm, buf []int) error{
		"Allreduce from": func(ctx context.Context, c *Comm, buf []int) error {
			return Allreduce(ctx, c, buf, make([]int, 3), Sum)
		},
		"Allreduce to": func(ctx context.Context, c *Comm, buf []int) error {
			return Allreduce(ctx, c, make([]int, 3), buf, Sum)
		},
		"Bcast":             func(ctx context.Context, c *Comm, buf []int) error { return Bcast(ctx, c, buf, 1) },
		"Allgather":         func(ctx context.Context, c *Comm, buf []int) error { return Allgather(ctx, c, buf, make([]int, 9)) },
		"Alltoall":          func(ctx context.Context, c *Comm, buf []int) error { return Alltoall(ctx, c, make([]int, 3), buf) },
		"Alltoall in place": func(ctx context.Context, c *Comm, buf []int) error { return Alltoall(ctx, c, buf, buf) },
		"Allgatherv":        func(ctx context.Context, c *Comm, buf []int) error { _, _, err := Allgatherv(ctx, c, buf); return err },
		"Exchange": func(ctx context.Context, c *Comm, buf []int) error {
			_, _, err := Exchange(ctx, c, buf, []int{1, 1, 1})
			return err
		},
	} {
		for _, n := range []network{loopbackNetwork, lanesNetwork} {
			tried := make(chan struct{})
			succeed(t, n(0), 3, func(ctx context.Context, c *Comm) error {
				buf, err := Alloc[int](c, 3)
				if err != nil {
					return err
				}
				switch c.Rank() {
				case 0:
					go func() {
						defer close(tried)
						for c.Stats().Collectives == 0 {
							runtime.Gosched()
						}
						if err := Free(c, buf); !errors.Is(err, ErrBusy) {
							t.Errorf("%s: Free gave %v", name, err)
						}
					}()
				case 1:
					<-tried
				}
				return errors.Join(call(ctx, c, buf), Free(c, buf))
			})
		}
	}
}

func TestNilsAreErrors(t *testing.T) {
	var request *Request
	_, allocErr := Alloc[int](nil, 1)
	_, testErr := request.Test()
	_, joinErr := JoinWith(t.Context(), nil)
	var noContext context.Context
	_, noContextErr := Join(noContext)
	_, withNoContextErr := JoinWith(noContext, goroutineBootstrap{size: 1})
	for _, c := range []*Comm{nil, {}} {
		c.Abort(nil)
		if c.Rank()+c.Size() != 0 || c.Host(0)+c.Transport() != "" || c.Stats() != (Stats{}) || c.Close() != nil ||
			!errors.Is(c.Err(), ErrArgument) || !errors.Is(c.Barrier(t.Context()), ErrArgument) || !errors.Is(Free(c, []int{1}), ErrArgument) {
			t.Errorf("%#v acts as a communicator", c)
		}
	}
	for i, err := range []error{
		Alltoall[int](t.Context(), nil, nil, nil), allocErr, testErr, joinErr, new(Request).Start(), request.Wait(t.Context()),
		Loopback(t.Context(), 0, barrier), Loopback(t.Context(), MaxRanks+1, barrier), Loopback(t.Context(), 1, nil),
		noContextErr, withNoContextErr, Loopback(noContext, 1, barrier), Loopback(t.Context(), 1, barrier, WithRanksPerHost(0)),
	} {
		if !errors.Is(err, ErrArgument) {
			t.Errorf("case %d: %v", i, err)
		}
	}
}

func TestLaterRequestsDoNotHideADeath(t *testing.T) {
	o := network(loopbackNetwork).with(func(s *settings.Settings) { s.PeerTimeout = time.Second })(0)
	die := mortal(o)
	errs := attempt(t, o, 3, func(ctx context.Context, c *Comm) error {
		part, err := c.Split(ctx, c.Rank()%2, 0)
		if err != nil {
			return err
		}
		if c.Rank() == 1 {
			time.Sleep(100 * time.Millisecond)
			die(c)
			return nil
		}
		for _, err = StartAlltoall[int](c, nil, nil); err == nil && ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
			_, err = StartAlltoall[int](part, nil, nil)
		}
		return err
	})
	if !errors.Is(errs[0], ErrPeer) || !errors.Is(errs[2], ErrPeer) {
		t.Error(errs)
	}
}
