package main

import (
	"bytes"
	"context"
	"fmt"
	"os/exec"
	"strings"
	"syscall"
	"time"
)

// patience turns a job that hangs into an error.
const patience = 15 * time.Minute

// An executor runs a command and returns its output.
type executor func(ctx context.Context, args ...string) (string, error)

// execute is the executor of this host.
func execute(ctx context.Context, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) } // so that a launcher ends its ranks
	cmd.WaitDelay = 10 * time.Second
	if err := cmd.Run(); err != nil {
		return "", fmt.Errorf("%s: %w\n%s%s", strings.Join(args, " "), err, &stderr, &stdout)
	}
	return stdout.String() + stderr.String(), nil
}

// words formats each value as one argument.
func words(values ...any) []string {
	args := make([]string, len(values))
	for i, value := range values {
		args[i] = fmt.Sprint(value)
	}
	return args
}
