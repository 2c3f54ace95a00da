package main

import (
	"context"
	"fmt"
	"log"

	"github.com/weft-hpc/weft/bench/internal/report"
	"github.com/weft-hpc/weft/bench/workload"
	"github.com/weft-hpc/weft/topology"
)

const crowdedRounds = 3

// crowdedSizes go down, since the kernel takes a tenth of a second to spread a new job's
// ranks evenly over the cores, and all batches of a short size take less.
var crowdedSizes = []int{256 << 10, 32 << 10, 4 << 10, 512, 8}

// planCrowded confines many ranks to two of this host's cores. Of the MPIs only
// Open MPI can yield; the others spin through their time slices.
func (c *comparison) planCrowded(ctx context.Context) (trials []trial, err error) {
	m := c.find(report.OpenMPI)
	if m == nil {
		log.Print("crowded: left out, because Open MPI was not found")
		return nil, nil
	}
	cpus, err := topology.AllowedCPUs()
	if err != nil {
		return nil, err
	}
	confine := words("taskset", "-c", fmt.Sprint(cpus[0], ",", cpus[min(1, len(cpus)-1)]))
	spec := workload.Standard(workload.Balanced, 2, c.scale)
	for _, ranks := range report.CrowdedRanks {
		p := placement{ranks: ranks, crowded: true}
		e := newExchange(report.Case{Name: "alltoall", Ranks: ranks}, crowdedSizes)
		what := report.Case{Name: spec.Kind.String(), Ranks: ranks}
		trials = append(trials,
			exchangeTrial(e.Case, report.Weft, crowdedRounds, confine, c.weftLauncher(p), e.forWeft(c.weft, "ordinary")),
			exchangeTrial(e.Case, m.name, crowdedRounds, confine, m.launcher(p), e.forPeer(m.peer("alltoall"), e.Name)),
			transposeTrial(what, report.Weft, 1, confine, c.weftLauncher(p), c.weftTranspose(spec)),
			transposeTrial(what, report.On(report.Tuned, m.name), 1, confine, m.launcher(p), c.peerTranspose(m.peer("transpose"), report.Tuned, spec)))
	}
	return trials, buildPeers(ctx, []*mpi{m}, "alltoall", "transpose")
}
