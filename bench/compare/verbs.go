package main

import (
	"context"
	"errors"
	"log"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/weft-hpc/weft/bench/harness"
	"github.com/weft-hpc/weft/bench/internal/report"
	"github.com/weft-hpc/weft/internal/rig"
)

var mvapich2OnSoftRoCE = append([]string{"env", "MV2_USE_SHARED_MEM=0"}, rig.MVAPICH2Settings...)

// planVerbs counts, on two ranks in one Soft-RoCE guest, what a call puts on the wire.
func (c *comparison) planVerbs(ctx context.Context) (trials []trial, cleanUp func(), err error) {
	m := c.find(report.MVAPICH2)
	if m != nil {
		if err := m.buildPeer(ctx, "alltoall"); err != nil { // first, because a guest caches files
			return nil, nil, err
		}
	}
	guests, err := rig.Boot(ctx, rig.Config{Guests: 1, Rails: 1})
	if errors.Is(err, rig.ErrUnavailable) {
		log.Print("verbs: left out: ", err)
		return nil, func() {}, nil
	}
	if err != nil {
		return nil, nil, err
	}
	inGuest := func(ctx context.Context, args ...string) (string, error) {
		ctx, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		return guests.Guests[0].Run(ctx, args...)
	}
	p := placement{ranks: report.VerbsCase.Ranks}
	onWeft := func(buffers string) func(exchange) []string {
		return func(e exchange) []string {
			return append(words(c.weftrun, "-n", p.ranks, "--transport", "verbs"), e.forWeft(c.weft, buffers)...)
		}
	}
	trials = []trial{packetTrial(inGuest, report.Weft, onWeft("ordinary")), packetTrial(inGuest, report.OwnBuffers, onWeft("weft"))}
	if m != nil {
		trials = append(trials, packetTrial(inGuest, m.name, func(e exchange) []string {
			return slices.Concat(mvapich2OnSoftRoCE, m.launcher(p), e.forPeer(m.peer("alltoall"), e.Name))
		}))
	}
	return trials, func() { guests.Close() }, nil
}

// packetTrial runs one job for each size, and a base job with one call of the
// smallest size in each batch. Taking the base away cancels the packets of
// start-up, barriers and checks, but for a few that vary from job to job.
func packetTrial(guest executor, contender string, command func(exchange) []string) trial {
	const batches = harness.Batches + 1
	return trial{report.VerbsCase, contender, 1, func(ctx context.Context, run *report.Run) error {
		count := func(size, calls int) (float64, error) {
			job := command(newExchange(report.VerbsCase, []int{size}, words("--calls", calls)...))
			packets, err := countPackets(ctx, guest, job, &run.Exchange)
			return float64(packets) / batches, err
		}
		overhead, err := count(report.VerbsSizes[0], 1)
		if err != nil {
			return err
		}
		run.Packets = map[int]float64{}
		var points []harness.Point
		for i, size := range report.VerbsSizes {
			calls := min(2<<20/size, 512) // enough that start-up's variation rounds away
			packets, err := count(size, calls)
			if err != nil {
				return err
			}
			if i == 0 { // the base job's own call is no overhead
				overhead -= (packets - overhead) / float64(calls-1)
			}
			if packets <= overhead {
				return errors.New("the device's packet counter does not show the calls")
			}
			run.Packets[size] = math.Round(10*(packets-overhead)/float64(calls)) / 10
			points = append(points, run.Exchange.Points...)
		}
		run.Exchange.Points = points
		return nil
	}}
}

// countPackets returns how many the device sent during a job, acknowledgements included.
func countPackets(ctx context.Context, guest executor, job []string, result any) (int, error) {
	before, err := sentPackets(ctx, guest)
	if err != nil {
		return 0, err
	}
	if _, err := collect(ctx, guest, job, result); err != nil {
		return 0, err
	}
	after, err := sentPackets(ctx, guest)
	return after - before, err
}

func sentPackets(ctx context.Context, guest executor) (int, error) {
	text, err := guest(ctx, "cat", "/sys/class/infiniband/rxe0/ports/1/hw_counters/sent_pkts")
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(strings.TrimSpace(text))
}
