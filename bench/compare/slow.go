package main

import (
	"context"
	"fmt"
	"log"
	"math"
	"os"
	"slices"

	"github.com/weft-hpc/weft/bench/harness"
	"github.com/weft-hpc/weft/bench/internal/report"
	"github.com/weft-hpc/weft/internal/rig/hosts"
)

// frameOverhead is an Ethernet frame over the TCP payload in it. The limit counts both.
const frameOverhead = 1514.0 / 1448

// planSlowLink times transposes on two hosts that are network namespaces.
func (c *comparison) planSlowLink(context.Context) (trials []trial, err error) {
	if os.Geteuid() != 0 {
		log.Print("slow-link: left out, because it needs root")
		return nil, nil
	}
	launcher := words(c.weftrun, "--hosts", placement{ranks: 2, hosts: hosts.Names(2)}.slots(),
		"--launcher", "ssh", "--ssh", hosts.Shell, "--transport", "tcp")
	for _, shape := range report.Shapes() {
		if !c.wants(shape) || len(c.shapes) == 0 && !slices.Contains(report.SlowLinkShapes, shape.Name) {
			continue
		}
		job := slices.Concat(launcher, c.weftTranspose(c.wholeMatrix(shape, 2)))
		trials = append(trials, trial{report.Case{Name: shape.Name}, report.Weft, transposeRounds, func(ctx context.Context, run *report.Run) error {
			return timeSlowLink(ctx, job, run)
		}})
	}
	return trials, nil
}

// timeSlowLink runs a job freely, and then on a link so slow that its bytes alone take that
// long. The limit is wrong for a machine whose speed has changed meanwhile, so it checks
// with another free run, and tries again a few times.
func timeSlowLink(ctx context.Context, job []string, run *report.Run) error {
	const tries, drift = 6, 0.1
	var next *harness.TransposeResult
	if _, err := collect(ctx, onHosts(2), job, &next); err != nil {
		return err
	}
	for range tries {
		run.Transpose, next = next, nil
		bitsPerSecond := 8e3 * frameOverhead * run.Transpose.Counts.Bytes / run.Transpose.MedianMS
		limit := fmt.Sprintf(`for port in port1 port2; do tc qdisc add dev $port root tbf rate %.0fbit burst 256kb latency 10ms; done; "$@"`, bitsPerSecond)
		var limited harness.TransposeResult
		if _, err := collect(ctx, onHosts(2), slices.Concat(words("sh", "-ec", limit, "sh"), job), &limited); err != nil {
			return err
		}
		run.SlowLink = &report.SlowLinkTime{Gbps: bitsPerSecond / 1e9, MS: limited.MedianMS}
		if _, err := collect(ctx, onHosts(2), job, &next); err != nil || math.Abs(next.MedianMS/run.Transpose.MedianMS-1) <= drift {
			return err
		}
	}
	return nil
}
