package bootstrap

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/weft-hpc/weft/internal/socket"
)

// reportTimeout bounds the passing on of a failure.
const reportTimeout = time.Second

// An edge carries one message each way for each allgather: a byte of kind, four of
// length, and the body.
type edge struct {
	rank int // at the other end
	conn *net.TCPConn
}

const (
	dataMessage = iota
	failureMessage
)

// A rankFailure says what became of some rank, in words that suit all others.
type rankFailure string

func (f rankFailure) Error() string { return string(f) }

// exchange sends its subtree's bytes up, and returns all ranks' bytes, which it sends
// down. A failure goes to every neighbour, and so to every rank.
func (t *tree) exchange(ctx context.Context, mine []byte) ([]byte, error) {
	if ctx.Err() != nil {
		return nil, t.abort(context.Cause(ctx))
	}
	edges := t.edges()
	var readers sync.WaitGroup
	defer readers.Wait()
	watched, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	// All edges are read at once, so that a wait for one does not hide the loss of another.
	arrived := make([]chan []byte, len(edges))
	for i, e := range edges {
		arrived[i] = make(chan []byte, 1)
		readers.Go(func() {
			if data, err := e.receive(); err != nil {
				fail(err)
			} else {
				arrived[i] <- data
			}
		})
	}
	defer context.AfterFunc(watched, func() {
		for _, e := range edges {
			_ = e.conn.SetWriteDeadline(time.Now().Add(reportTimeout)) // it may be closed by now
		}
	})()

	all := mine
	for i, e := range edges {
		if e == t.parent {
			_ = e.send(dataMessage, all) // if it fails, the edge's reader says why
			all = nil
		}
		select {
		case data := <-arrived[i]:
			all = append(all, data...)
		case <-watched.Done():
			return nil, t.abort(context.Cause(watched))
		}
	}
	for _, child := range slices.Backward(t.children) { // the largest subtree first
		if err := child.send(dataMessage, all); err != nil {
			fail(child.lost(err))
			return nil, t.abort(context.Cause(watched))
		}
	}
	return all, nil
}

func (t *tree) abort(cause error) error {
	report, ok := errors.AsType[rankFailure](cause)
	if !ok {
		report = rankFailure(fmt.Sprintf("rank %d gave up: %v", t.launcher.Rank(), cause))
	}
	for _, e := range t.edges() {
		if e.conn.SetWriteDeadline(time.Now().Add(reportTimeout)) == nil {
			_ = e.send(failureMessage, []byte(report)) // a neighbour sees the connection end in any case
		}
	}
	t.disconnect()
	return cause
}

// send closes the edge for writing if it fails, since part of the message may have left.
func (e *edge) send(kind byte, body []byte) error {
	err := socket.Send(e.conn, append(binary.BigEndian.AppendUint32([]byte{kind}, uint32(len(body))), body...))
	if err != nil {
		_ = e.conn.CloseWrite() // it may be reset already
	}
	return err
}

func (e *edge) receive() ([]byte, error) {
	var header [5]byte
	if _, err := io.ReadFull(e.conn, header[:]); err != nil {
		return nil, e.lost(err)
	}
	body := make([]byte, binary.BigEndian.Uint32(header[1:]))
	if _, err := io.ReadFull(e.conn, body); err != nil {
		return nil, e.lost(err)
	}
	if header[0] == failureMessage {
		return nil, rankFailure(body)
	}
	return body, nil
}

func (e *edge) lost(err error) error {
	return rankFailure(fmt.Sprintf("rank %d has exited or left the job (%v)", e.rank, err))
}
