package pmi

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

// ErrHungUp means that the launcher closed its end of the socket.
var ErrHungUp = errors.New("the launcher closed the connection")

// A socket is the descriptor that a rank inherited. A wrapper script and its
// later programs share it, so it is never made non-blocking, and waits in poll.
type socket struct {
	fd  int
	ctx context.Context // of the call in progress
}

const pollMillis = 50 // how soon a wait notices that its context has ended

func (s *socket) Read(p []byte) (int, error) {
	n, err := s.retry(unix.POLLIN, func() (int, error) {
		n, _, err := unix.Recvfrom(s.fd, p, unix.MSG_DONTWAIT)
		return n, err
	})
	if n == 0 && err == nil {
		return 0, ErrHungUp
	}
	return n, err
}

// send hands p to the kernel in one call if it fits: Slurm takes whatever one
// read returns for a whole request.
func (s *socket) send(p []byte) error {
	for len(p) > 0 {
		n, err := s.retry(unix.POLLOUT, func() (int, error) {
			return unix.SendmsgN(s.fd, p, nil, nil, unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL)
		})
		if err != nil {
			return err
		}
		p = p[n:]
	}
	return nil
}

func (s *socket) retry(ready int16, transfer func() (int, error)) (int, error) {
	for {
		n, err := transfer()
		switch {
		case err == nil:
			return n, nil
		case errors.Is(err, unix.EPIPE), errors.Is(err, unix.ECONNRESET):
			return 0, ErrHungUp
		case !errors.Is(err, unix.EAGAIN) && !errors.Is(err, unix.EINTR):
			return 0, fmt.Errorf("the launcher's socket: %w", err)
		case s.ctx.Err() != nil:
			return 0, context.Cause(s.ctx)
		}
		// If poll fails, the next transfer says why.
		_, _ = unix.Poll([]unix.PollFd{{Fd: int32(s.fd), Events: ready}}, pollMillis)
	}
}
