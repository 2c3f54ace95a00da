package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"strings"

	"github.com/weft-hpc/weft/bench/harness"
	"github.com/weft-hpc/weft/bench/internal/report"
	"github.com/weft-hpc/weft/bench/workload"
)

const (
	transposeRounds = 3
	bufferLimit     = "1M" // for report.Limited
	enlargement     = 10
)

var allKinds = []workload.Kind{workload.Balanced, workload.Skewed, workload.Scalar, workload.PowerLaw}

// exportCommand is how a peer's rank asks this program for its rows.
const exportCommand = "export"

func export(args []string) error {
	var (
		name        string
		spec        workload.Spec
		rank, ranks int
	)
	_, err := fmt.Sscan(strings.Join(args, " "), &name, &spec.Rows, &rank, &ranks)
	if err != nil {
		return errors.New("usage: compare export WORKLOAD ROWS RANK RANKS")
	}
	if spec.Kind, err = workload.Parse(name); err != nil {
		return err
	}
	out := bufio.NewWriter(os.Stdout)
	return errors.Join(harness.Export(out, spec, rank, ranks), out.Flush())
}

func (c *comparison) weftTranspose(spec workload.Spec, flags ...any) []string {
	return append(words(c.weft, "bench", "transpose", "--json", "--workload", spec.Kind, "--rows", spec.Rows), words(flags...)...)
}

func (c *comparison) peerTranspose(m *mpi, transposer string, spec workload.Spec) []string {
	quoted := "'" + strings.ReplaceAll(c.self, "'", `'\''`) + "'"
	return words(m.peer("transpose"), transposer, fmt.Sprintf("%s %s %s %d", quoted, exportCommand, spec.Kind, spec.Rows))
}

// weftAndTuned returns Weft's trial, and that of "tuned" on every MPI. Only
// the first MPI has several rounds.
func (c *comparison) weftAndTuned(what report.Case, spec workload.Spec, p placement, rounds int) []trial {
	trials := []trial{transposeTrial(what, report.Weft, rounds, c.weftLauncher(p), c.weftTranspose(spec))}
	for _, m := range c.mpis {
		trials = append(trials, transposeTrial(what, report.On("tuned", m.name), rounds, m.launcher(p), c.peerTranspose(m, "tuned", spec)))
		rounds = 1
	}
	return trials
}

// planTranspose runs the slow contenders once, and "paper" on the first MPI only.
func (c *comparison) planTranspose(ctx context.Context) (trials []trial, err error) {
	p := c.place(c.ranks)
	for _, kind := range allKinds {
		what, spec := report.Case{Name: kind.String()}, workload.Standard(kind, c.ranks, c.scale)
		trials = append(trials, c.weftAndTuned(what, spec, p, transposeRounds)...)
		trials = append(trials,
			transposeTrial(what, report.OneShot, 1, c.weftLauncher(p), c.weftTranspose(spec, "--one-shot")),
			transposeTrial(what, report.Limited, 1, c.weftLauncher(p), c.weftTranspose(spec, "--buffer-limit", bufferLimit)))
		for _, m := range c.reference() {
			trials = append(trials, transposeTrial(what, report.On("paper", m.name), 1, m.launcher(p), c.peerTranspose(m, "paper", spec)))
		}
	}
	return trials, buildPeers(ctx, c.mpis, "transpose")
}

// planLarge runs each workload at its standard size and at ten times that, or at
// the largest multiple that this host's memory holds.
func (c *comparison) planLarge(context.Context) (trials []trial, err error) {
	const footprint = 4 // input, output, buffers and a margin
	available, err := harness.AvailableMemory()
	if err != nil {
		return nil, err
	}
	p := c.place(c.ranks)
	for _, kind := range allKinds[:3] {
		spec := workload.Standard(kind, c.ranks, c.scale)
		bytes, err := harness.EstimateBytes(spec)
		if err != nil {
			return nil, err
		}
		fits := math.Floor(float64(available) / float64(footprint*bytes/c.ranks*p.perHost()))
		if fits < 2 {
			return nil, fmt.Errorf("twice the %s workload does not fit in %d MiB; lower the scale", kind, available>>20)
		}
		large := workload.Standard(kind, c.ranks, c.scale*min(fits, enlargement))
		trials = append(trials,
			transposeTrial(report.Case{Name: kind.String()}, report.Weft, 1, c.weftLauncher(p), c.weftTranspose(spec)),
			transposeTrial(report.Case{Name: kind.String(), Variant: report.Enlarged}, report.Weft, 1, c.weftLauncher(p), c.weftTranspose(large)))
	}
	return trials, nil
}
