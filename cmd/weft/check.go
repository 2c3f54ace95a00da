package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/weft-hpc/weft/cmd/weft/internal/linkcheck"
	"github.com/weft-hpc/weft/internal/bootstrap"
)

func newCheckCommand() *cobra.Command {
	var asJSON bool
	var timeout time.Duration
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Verify every pair of ranks, and name dead or slow links",
		Long: `Check is the first thing to run on a cluster. Start it as a job.

Each rank writes to and reads from every other, over shared memory or over each
rail, verifies the data, and measures the round trip and the bandwidth. Ranks
on one host take turns. A dead link is named, and the check goes on.

A link is slow if, measured twice, it has under half the typical bandwidth,
under a third of its ports' rate, or over three times the typical round trip.
The exit status is 1 if a link is dead or corrupts data; slow links still work,
and leave it 0.`,
		Example: `  weftrun --hostfile hosts --ppn 1 weft check
  srun --mpi=pmix -N 128 --ntasks-per-node 2 weft check --json
  weftrun -n 2 --transport verbs weft check    # the adapters of one host`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if timeout <= 0 {
				return fmt.Errorf("--timeout must be positive, not %v", timeout)
			}
			group, err := bootstrap.FromEnvironment(cmd.Context())
			if err != nil {
				return err
			}
			return errors.Join(check(cmd, group, timeout, asJSON), group.Close())
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object, with every fault")
	cmd.Flags().DurationVar(&timeout, "timeout", 10*time.Second, "a link that has not answered by then is dead")
	return cmd
}

// check has rank 0 speak for the job. A launcher ends the job when a rank fails,
// so only rank 0 does, after it has printed.
func check(cmd *cobra.Command, group bootstrap.Group, timeout time.Duration, asJSON bool) error {
	report, err := linkcheck.Run(cmd.Context(), group, timeout)
	if err != nil || group.Rank() != 0 {
		return err
	}
	return errors.Join(writeReport(cmd.OutOrStdout(), report, asJSON), report.Err())
}
