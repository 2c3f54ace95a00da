package main

import (
	"context"

	"github.com/weft-hpc/weft/bench/internal/report"
	"github.com/weft-hpc/weft/bench/workload"
)

// Strong scaling keeps the matrix that weak scaling has on this many ranks.
const (
	strongRanksCounted = 32
	strongRanksTimed   = 8
)

// countedShapes shrink the paper's workloads to about 3 MB a rank, so that 128
// ranks fit in one process.
var countedShapes = []struct {
	kind                     workload.Kind
	rowsPerRank, cellsPerRow int
}{
	{workload.Balanced, 128, 512},
	{workload.Skewed, 64, 65},
}

// planScaling counts on the loopback for every job size, and times the full
// workloads for those that the comparison has ranks for.
func (c *comparison) planScaling(ctx context.Context) (trials []trial, err error) {
	for _, shape := range countedShapes {
		for _, variant := range []string{report.Weak, report.Strong} {
			for _, ranks := range report.ScalingRanks {
				counted, timed := ranks, ranks
				if variant == report.Strong {
					counted, timed = strongRanksCounted, strongRanksTimed
				}
				what := report.Case{Name: shape.kind.String(), Variant: variant, Ranks: ranks}
				small := workload.Spec{Kind: shape.kind, Rows: counted * shape.rowsPerRank}
				trials = append(trials, transposeTrial(what, report.Loopback, 1,
					c.weftTranspose(small, "--cells-per-row", shape.cellsPerRow, "--loopback", ranks, "--transposes", 1)))
				if ranks <= c.ranks {
					trials = append(trials, c.weftAndTuned(what, workload.Standard(shape.kind, timed, c.scale), c.place(ranks), 1)...)
				}
			}
		}
	}
	if c.ranks >= report.ScalingRanks[0] {
		err = buildPeers(ctx, c.mpis, "transpose")
	}
	return trials, err
}
