package main

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/weft-hpc/weft/bench/harness"
	"github.com/weft-hpc/weft/bench/internal/report"
)

const (
	headlineRounds = 5 // for ordinary buffers
	exchangeRounds = 3
)

// An exchange is a case with its sizes, which it spells for either side.
type exchange struct {
	report.Case
	sizes []string
	flags []string
}

func newExchange(c report.Case, sizes []int, flags ...string) exchange {
	e := exchange{Case: c, flags: flags}
	for _, size := range sizes {
		e.sizes = append(e.sizes, strconv.Itoa(size))
	}
	if c.Variant == report.Touched {
		e.flags = append(e.flags, "--touch")
	}
	return e
}

func (e exchange) forWeft(weft, buffers string) []string {
	return append(words(weft, "bench", e.Name, "--json", "--buffers", buffers, "--sizes", strings.Join(e.sizes, ",")), e.flags...)
}

func (e exchange) forPeer(program, method string) []string {
	return slices.Concat(words(program, method), e.flags, e.sizes)
}

// forEachExchange gathers the trials of the three standard cases.
func (c *comparison) forEachExchange(plan func(exchange, placement) []trial) ([]trial, error) {
	sizes, err := harness.ParseSizes(cmp.Or(c.sizes, harness.DefaultSizes(c.ranks)))
	var trials []trial
	for _, standard := range report.ExchangeCases {
		trials = append(trials, plan(newExchange(standard, sizes), c.place(c.ranks))...)
	}
	return trials, err
}

func (m *mpi) exchangeTrial(e exchange, p placement, rounds int) trial {
	return exchangeTrial(e.Case, m.name, rounds, m.launcher(p), e.forPeer(m.peer("alltoall"), e.Name))
}

func (c *comparison) planAlltoall(ctx context.Context) ([]trial, error) {
	if err := buildPeers(ctx, c.mpis, "alltoall"); err != nil {
		return nil, err
	}
	return c.forEachExchange(func(e exchange, p placement) []trial {
		trials := []trial{exchangeTrial(e.Case, report.Weft, headlineRounds, c.weftLauncher(p), e.forWeft(c.weft, "ordinary"))}
		for _, m := range c.mpis {
			trials = append(trials, m.exchangeTrial(e, p, headlineRounds))
		}
		return trials
	})
}

func (c *comparison) planOwnBuffers(ctx context.Context) ([]trial, error) {
	if err := buildPeers(ctx, c.reference(), "floor"); err != nil {
		return nil, err
	}
	return c.forEachExchange(func(e exchange, p placement) []trial {
		trials := []trial{exchangeTrial(e.Case, report.OwnBuffers, exchangeRounds, c.weftLauncher(p), e.forWeft(c.weft, "weft"))}
		if len(c.mpis) == 0 || len(p.hosts) > 1 || p.crowded || e.Name != "alltoall" { // the floors spin on shared memory
			return trials
		}
		m := c.mpis[0]
		return append(trials,
			exchangeTrial(e.Case, report.DirectFloor, exchangeRounds, m.launcher(p), e.forPeer(m.peer("floor"), "direct")),
			exchangeTrial(e.Case, report.KernelFloor, exchangeRounds, m.launcher(p), e.forPeer(m.peer("floor"), "kernel")))
	})
}

// planDropIn gives the first MPI every case, and the others plain Alltoall.
func (c *comparison) planDropIn(ctx context.Context) ([]trial, error) {
	if err := buildPeers(ctx, c.mpis, "alltoall"); err != nil {
		return nil, err
	}
	for _, m := range c.mpis {
		if err := m.buildDropIn(ctx); err != nil {
			return nil, err
		}
	}
	return c.forEachExchange(func(e exchange, p placement) (trials []trial) {
		for i, m := range c.mpis {
			if i == 0 || e.Case == report.ExchangeCases[0] {
				trials = append(trials, m.exchangeTrial(e, p, exchangeRounds), m.dropInTrial(e, p))
			}
		}
		return trials
	})
}

func (m *mpi) dropInTrial(e exchange, p placement) trial {
	command := slices.Concat(m.launcher(p), words("env", "WEFT_STATS=1", "LD_PRELOAD="+m.dropIn()), e.forPeer(m.peer("alltoall"), e.Name))
	return trial{e.Case, report.WithDropIn(m.name), exchangeRounds, func(ctx context.Context, run *report.Run) error {
		output, err := collect(ctx, execute, command, &run.Exchange)
		if err != nil {
			return err
		}
		return checkCarried(output, run.Exchange)
	}}
}

var collectivesField = regexp.MustCompile(`weft: rank 0 .*collectives=(\d+)`)

// checkCarried makes sure that the calls timed under the drop-in were Weft's.
func checkCarried(output string, result *harness.ExchangeResult) error {
	made, carried := 0, 0
	for _, p := range result.Points {
		made += (harness.Batches + 1) * p.Calls
	}
	if match := collectivesField.FindStringSubmatch(output); match != nil {
		carried, _ = strconv.Atoi(match[1])
	}
	if carried < made {
		return fmt.Errorf("the drop-in carried %d of %d calls:\n%s", carried, made, output)
	}
	return nil
}
