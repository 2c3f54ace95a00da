// Weft transposes sparse matrices and multigraphs across ranks, and inspects
// and benchmarks the fabric that it runs on. See "weft --help".
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	_ "github.com/weft-hpc/weft/internal/startup" // fits the process to its limits
)

// errReported fails a command whose cause has been printed already, by this
// rank or by another.
var errReported = errors.New("failed, and the cause has been printed")

// interruptGrace is how long a command may take to clean up after a signal.
const interruptGrace = 3 * time.Second

func main() {
	ctx := cancelOnSignal()
	root, understood := newRootCommand(), false
	root.PersistentPreRun = func(*cobra.Command, []string) { understood = true }
	cobra.EnableTraverseRunHooks = true
	err := root.ExecuteContext(ctx)
	if err == nil {
		return
	}
	if !understood {
		err = reportMisuse(ctx, os.Stderr, err)
	}
	var stop interruption
	if errors.As(context.Cause(ctx), &stop) {
		os.Exit(stop.exitStatus())
	}
	if !errors.Is(err, errReported) {
		printError(os.Stderr, err)
	}
	os.Exit(1)
}

func printError(stderr io.Writer, err error) { fmt.Fprintln(stderr, "weft:", err) }

// An interruption is the signal that ended a command early.
type interruption syscall.Signal

func (i interruption) Error() string   { return "stopped by a signal: " + syscall.Signal(i).String() }
func (i interruption) exitStatus() int { return 128 + int(i) }

// cancelOnSignal turns the signals that end a process into a cancelled context.
// A command that is stuck in a read, say of a terminal, is ended regardless.
func cancelOnSignal() context.Context {
	ctx, cancel := context.WithCancelCause(context.Background())
	signals := make(chan os.Signal, 1)
	for _, s := range []os.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP} {
		if !signal.Ignored(s) { // as under nohup
			signal.Notify(signals, s)
		}
	}
	go func() {
		stop := interruption((<-signals).(syscall.Signal))
		cancel(stop)
		time.Sleep(interruptGrace)
		os.Exit(stop.exitStatus())
	}()
	return ctx
}
