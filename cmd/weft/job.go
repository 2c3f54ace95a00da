package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/internal/job"
)

// A rankBody is what a command does on each rank. To have an error printed once
// and not by every rank that meets it, pass it through job.Agree.
type rankBody func(context.Context, *collective.Comm) error

// jobFlags choose the ranks that a command runs as.
type jobFlags struct {
	loopback int
}

func (f *jobFlags) register(cmd *cobra.Command) {
	cmd.Flags().IntVar(&f.loopback, "loopback", 0, "run as `N` ranks in this one process")
}

// run runs body as a rank of the job that this process belongs to, or on every
// rank of a loopback job.
func (f *jobFlags) run(cmd *cobra.Command, body rankBody) error {
	ctx := cmd.Context()
	if cmd.Flags().Changed("loopback") {
		if f.loopback < 1 || f.loopback > collective.MaxRanks {
			return fmt.Errorf("--loopback takes 1 to %d ranks, not %d", collective.MaxRanks, f.loopback)
		}
		return collective.Loopback(ctx, f.loopback, body)
	}
	c, err := collective.Join(ctx)
	if err != nil {
		return err
	}
	err = reportOnce(ctx, c, cmd.ErrOrStderr(), body(ctx, c))
	return cmp.Or(err, c.Close())
}

// reportOnce has one rank print an error before any exits, since a launcher may
// end the others as soon as one does. It returns what is still to be printed.
func reportOnce(ctx context.Context, c *collective.Comm, stderr io.Writer, err error) error {
	switch {
	case err == nil || errors.Is(err, errReported) || ctx.Err() != nil:
		return err
	case job.IsAgreed(err):
		if c.Rank() == 0 {
			printError(stderr, err)
		}
		_ = c.Barrier(ctx) // the command has failed either way
	case c.Err() == nil:
		printError(stderr, err)
		c.Abort(errReported)
	case !strings.HasSuffix(c.Err().Error(), errReported.Error()): // only its text travels
		return err
	}
	return errReported
}

// reportMisuse prints once a fault in the command line, which all ranks share.
func reportMisuse(ctx context.Context, stderr io.Writer, misuse error) error {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	c, err := collective.Join(ctx, collective.WithoutStatsLine())
	if err != nil {
		return misuse
	}
	defer c.Close()
	return reportOnce(ctx, c, stderr, job.Agree(ctx, c, misuse))
}
