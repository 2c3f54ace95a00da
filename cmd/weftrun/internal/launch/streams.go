package launch

import (
	"bytes"
	"errors"
	"io"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	pipeBytes   = 64 << 10 // what a pipe holds
	longestLine = 64 << 20 // beyond which a line is passed on in pieces
)

// pump passes on a rank's output until the pipe ends or its deadline passes.
func pump(pipe *os.File, wholeLines bool, emit func([]byte)) {
	defer pipe.Close()
	held := make([]byte, 0, 1024) // small, since most ranks say little
	for {
		n, err := pipe.Read(held[len(held):cap(held)])
		if errors.Is(err, os.ErrDeadlineExceeded) {
			held = append(held, readWithoutWaiting(pipe)...)
		}
		if err != nil {
			break
		}
		held = held[:len(held)+n]
		ready := len(held)
		if wholeLines && len(held) < longestLine {
			ready = 0
			if last := bytes.LastIndexByte(held[len(held)-n:], '\n'); last >= 0 {
				ready = len(held) - n + last + 1
			}
		}
		if len(held) == cap(held) {
			held = slices.Grow(held, pipeBytes)
		}
		if ready > 0 {
			emit(held[:ready])
			held = held[:copy(held, held[ready:])]
		}
	}
	if len(held) > 0 {
		emit(held)
	}
}

// readWithoutWaiting takes what a slow reader of the job's output has left in a pipe.
func readWithoutWaiting(pipe *os.File) []byte {
	rest, n := make([]byte, 16*pipeBytes), 0 // the most that a pipe can be made to hold
	if raw, err := pipe.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { n, _ = unix.Read(int(fd), rest) })
	}
	return rest[:max(n, 0)]
}

// feed gives rank 0 its input. Once the rank has closed it, no more is asked for.
func (a *agent) feed(pipe *os.File) {
	defer pipe.Close()
	for o := range a.input {
		if _, err := pipe.Write(o.Input); err != nil || o.EndOfInput {
			return
		}
		a.report(report{InputTaken: true})
	}
}

// forwardInput sends the job's input to the host of rank 0 a piece at a time,
// so that a rank that reads slowly never holds up the orders behind it.
func forwardInput(input *os.File, to *host) {
	for {
		awaitForeground(input)
		piece := make([]byte, pipeBytes)
		n, _ := input.Read(piece)
		if n == 0 {
			to.send(order{EndOfInput: true})
			return
		}
		to.send(order{Input: piece[:n]})
		<-to.inputTaken
	}
}

// awaitForeground keeps a job in the background from being stopped for reading its terminal.
func awaitForeground(input *os.File) {
	fd := int(input.Fd())
	for {
		_, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, -1)
		if errors.Is(err, unix.EINTR) {
			continue
		}
		if owner, err := unix.IoctlGetUint32(fd, unix.TIOCGPGRP); err != nil || int(owner) == unix.Getpgrp() {
			return
		}
		time.Sleep(200 * time.Millisecond)
	}
}

// A console merges the output of all ranks.
type console struct {
	stdout, stderr io.Writer
	stdoutLine     *openLine
	stderrLine     *openLine // the same, if both go to one place

	mu      sync.Mutex
	writing atomic.Bool
}

// An openLine records a line that its rank has not ended.
type openLine struct {
	open bool
	rank int
}

func newConsole(stdout, stderr *os.File) *console {
	c := &console{stdout: stdout, stderr: stderr, stdoutLine: &openLine{}, stderrLine: &openLine{}}
	outInfo, outErr := stdout.Stat()
	errInfo, errErr := stderr.Stat()
	if outErr == nil && errErr == nil && os.SameFile(outInfo, errInfo) {
		c.stderrLine = c.stdoutLine
	}
	return c
}

func (c *console) write(o output) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.writing.Store(true)
	defer c.writing.Store(false)
	to, line := c.stdout, c.stdoutLine
	if o.Stderr {
		to, line = c.stderr, c.stderrLine
	}
	if line.open && line.rank != o.Rank {
		o.Data = append([]byte{'\n'}, o.Data...)
	}
	*line = openLine{open: !bytes.HasSuffix(o.Data, []byte{'\n'}), rank: o.Rank}
	_, err := to.Write(o.Data)
	return err
}

// endErrorLine makes room for weftrun's own last word, unless output is stuck.
func (c *console) endErrorLine() {
	if c.mu.TryLock() {
		defer c.mu.Unlock()
		if c.stderrLine.open {
			_, _ = io.WriteString(c.stderr, "\n")
		}
	}
}
