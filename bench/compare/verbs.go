package main

import (
	"context"
	"errors"
	"log"
	"slices"
	"strconv"
	"strings"

	"github.com/weft-hpc/weft/bench"
	"github.com/weft-hpc/weft/bench/internal/report"
	"github.com/weft-hpc/weft/internal/rig"
)

// Two jobs that differ only in their number of calls differ only in those
// calls' packets: start-up, barriers and checks cancel.
const fewCalls, manyCalls = 2, 10

var mvapich2OnSoftRoCE = []string{
	"env", "MV2_USE_RoCE=1", "MV2_USE_RDMA_CM=0", "MV2_DEFAULT_GID_INDEX=1", "MV2_IBA_HCA=rxe0", "MV2_USE_SHARED_MEM=0",
}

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

func packetTrial(guest executor, contender string, command func(exchange) []string) trial {
	return trial{report.VerbsCase, contender, 1, func(ctx context.Context, run *report.Run) error {
		run.Packets = map[int]float64{}
		var points []bench.Point
		for _, size := range report.VerbsSizes {
			var packets [2]int
			for i, calls := range []int{fewCalls, manyCalls} {
				job := command(newExchange(report.VerbsCase, []int{size}, words("--calls", calls)...))
				var err error
				if packets[i], err = countPackets(ctx, guest, job, &run.Exchange); err != nil {
					return err
				}
			}
			if packets[1] <= packets[0] {
				return errors.New("the device's packet counter does not show the calls")
			}
			run.Packets[size] = float64(packets[1]-packets[0]) / ((bench.Batches + 1) * (manyCalls - fewCalls))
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
