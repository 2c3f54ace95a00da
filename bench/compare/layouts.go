package main

import (
	"context"
	"fmt"
	"sync"

	"github.com/weft-hpc/weft/bench/harness"
	"github.com/weft-hpc/weft/bench/internal/report"
	"github.com/weft-hpc/weft/collective"
)

// loopbackRankBytes is about what a rank of the largest job takes.
const loopbackRankBytes = 3 << 20

// planLayouts counts a short Alltoall on the loopback, for the jobs that fit in memory.
func (c *comparison) planLayouts(context.Context) (trials []trial, err error) {
	available, err := harness.AvailableMemory()
	if err != nil {
		return nil, err
	}
	for _, perHost := range report.RanksPerHost {
		for _, hosts := range report.ScalingRanks {
			if hosts*perHost > available/loopbackRankBytes {
				continue
			}
			trials = append(trials, trial{report.LayoutCase(hosts, perHost), report.Loopback, 1, func(ctx context.Context, run *report.Run) (err error) {
				run.Host, err = countHost(ctx, hosts, perHost)
				return err
			}})
		}
	}
	return trials, nil
}

// countHost returns what one Alltoall costs the first host.
func countHost(ctx context.Context, hosts, perHost int) (*report.HostCounts, error) {
	var counts report.HostCounts
	var mu sync.Mutex
	return &counts, collective.Loopback(ctx, hosts*perHost, func(ctx context.Context, c *collective.Comm) error {
		blocks := make([]int64, c.Size())
		for to := range blocks {
			blocks[to] = int64(c.Rank())<<32 | int64(to)
		}
		if err := collective.Alltoall(ctx, c, blocks, blocks); err != nil {
			return err
		}
		for from, got := range blocks {
			if got != int64(from)<<32|int64(c.Rank()) {
				return fmt.Errorf("rank %d has the wrong block from rank %d", c.Rank(), from)
			}
		}
		if stats := c.Stats(); c.Rank() < perHost {
			mu.Lock()
			defer mu.Unlock()
			counts.RemoteMessages += float64(stats.RemoteMessages)
			counts.QueuePairs += float64(stats.QueuePairs)
			counts.Bytes += float64(stats.Bytes)
			counts.RankMessages = max(counts.RankMessages, float64(stats.Messages))
		}
		return nil
	}, collective.WithRanksPerHost(perHost))
}
