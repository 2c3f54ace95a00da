package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"slices"

	"github.com/weft-hpc/weft/bench/internal/report"
	"github.com/weft-hpc/weft/internal/rig/hosts"
)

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
		job := slices.Concat(launcher, words(c.self, slowLinkCommand), specWords(c.wholeMatrix(shape, 2)))
		trials = append(trials, trial{report.Case{Name: shape.Name}, report.Weft, transposeRounds, func(ctx context.Context, run *report.Run) error {
			var result report.Run
			_, err := collect(ctx, onHosts(2), withLimiter(job), &result)
			run.Transpose, run.SlowLink = result.Transpose, result.SlowLink
			return err
		}})
	}
	return trials, nil
}

// limiter sets each rate that it reads on the bridge's ports, which only the head can reach.
const limiter = `
mkfifo /run/rate /run/rate-set
while read -r rate </run/rate; do
	for port in port1 port2; do
		tc qdisc del dev $port root 2>/dev/null
		[ "$rate" = 0 ] || tc qdisc add dev $port root tbf rate "$rate"bit burst 256kb latency 10ms
	done >/run/rate-set 2>&1
done &
"$@"`

func withLimiter(job []string) []string { return slices.Concat(words("sh", "-c", limiter, "sh"), job) }

// limitLink is for a job that runs withLimiter. A rate of 0 is no limit.
func limitLink(bitsPerSecond float64) error {
	rate, err := os.OpenFile("/run/rate", os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(rate, "%.0f\n", bitsPerSecond)
	if err = errors.Join(err, rate.Close()); err != nil {
		return err
	}
	complaint, err := os.ReadFile("/run/rate-set")
	if len(complaint) > 0 {
		return fmt.Errorf("cannot limit the link: %s", complaint)
	}
	return err
}
