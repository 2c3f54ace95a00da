package linkcheck

import (
	"context"
	"fmt"
	"slices"
)

// The kinds of path. Only those of one kind are compared.
const (
	sharedMemory    = "shared memory"
	withinHost      = "verbs within a host"
	betweenHosts    = "verbs between hosts"
	tcpBetweenHosts = "TCP between hosts"
)

// A path is slow if it falls this far behind. The margins leave room for more
// switches on the way, and for memory on the far socket.
const (
	bandwidthFactor = 2 // against the typical path
	rateFactor      = 3 // against the rate of its ports
	latencyFactor   = 3
	latencyMargin   = 5 // microseconds
	softwareFactor  = 3 // more for a software device, which is as fast as its host is idle
)

// judge finds the slow paths, measures them again to be sure, and merges what
// all ranks found.
func (c *checker) judge(ctx context.Context) (*Report, error) {
	kinds, err := c.summarize(ctx)
	if err != nil {
		return nil, err
	}
	isSuspect := func(p *path) bool { return p.verdict == "" && c.slowness(p, kinds) != "" }
	suspicious, err := gather(ctx, c.group, slices.ContainsFunc(c.paths, isSuspect))
	if err != nil {
		return nil, err
	}
	if slices.Contains(suspicious, true) {
		if err := c.measureInTurn(ctx, isSuspect); err != nil {
			return nil, err
		}
		if kinds, err = c.summarize(ctx); err != nil {
			return nil, err
		}
	}

	var mine []Fault
	for _, p := range c.paths {
		if isSuspect(p) {
			p.verdict, p.detail = Slow, c.slowness(p, kinds)
		}
		if p.verdict != "" {
			mine = append(mine, c.fault(p))
		}
	}
	faults, err := gather(ctx, c.group, mergeFaults(mine))
	if err != nil {
		return nil, err
	}
	return newReport(c.sites, kinds, mergeFaults(slices.Concat(faults...))), nil
}

// slowness says how a path falls behind, if it does. Shared memory varies with
// the host's load, and has no link to mend.
func (c *checker) slowness(p *path, kinds []Kind) string {
	if p.kind == sharedMemory {
		return ""
	}
	typical := kinds[slices.IndexFunc(kinds, func(k Kind) bool { return k.Name == p.kind })].Typical
	rail := p.lane.index - firstRail
	rate := min(c.sites[c.group.Rank()].Rails[rail].Gbps, c.sites[p.peer].Rails[rail].Gbps)
	leeway := 1.0
	if rate == 0 {
		leeway = softwareFactor
	}
	switch {
	case p.speed.Gbps*bandwidthFactor*leeway < typical.Gbps:
		return fmt.Sprintf("%s Gb/s where %s is typical", figure(p.speed.Gbps), figure(typical.Gbps))
	case p.speed.Gbps*rateFactor < rate:
		return fmt.Sprintf("%s Gb/s between ports of %g", figure(p.speed.Gbps), rate)
	case p.speed.RoundTrip > typical.RoundTrip*latencyFactor*leeway+latencyMargin:
		return fmt.Sprintf("a round trip of %s µs where %s is typical", figure(p.speed.RoundTrip), figure(typical.RoundTrip))
	}
	return ""
}

func (c *checker) fault(p *path) Fault {
	end := func(rank int) End {
		end := End{Host: c.sites[rank].Host, Rank: rank}
		if p.lane != nil && p.lane.index >= firstRail {
			end.Port = c.sites[rank].Rails[p.lane.index-firstRail].Port
		}
		return end
	}
	return Fault{Verdict: p.verdict, From: end(c.group.Rank()), To: end(p.peer), Paths: 1, Detail: p.detail}
}

// summarize returns the job's figures for each kind of path that works. Ranks
// send summaries, since all the paths would be too much for a launcher.
func (c *checker) summarize(ctx context.Context) ([]Kind, error) {
	var mine []Kind
	for _, p := range c.paths {
		if p.verdict == "" {
			mine = append(mine, Kind{Name: p.kind, Paths: 1, Typical: p.speed, Worst: p.speed})
		}
	}
	all, err := gather(ctx, c.group, mergeKinds(mine))
	return mergeKinds(slices.Concat(all...)), err
}

// mergeKinds merges entries of the same name. Of two medians it takes the
// better, so that one bad rail of two stands out.
func mergeKinds(entries []Kind) []Kind {
	kinds := []Kind{}
	for _, name := range []string{sharedMemory, withinHost, betweenHosts, tcpBetweenHosts} {
		kind := Kind{Name: name}
		var roundTrips, bandwidths []float64
		for _, entry := range entries {
			if entry.Name != name {
				continue
			}
			if kind.Paths == 0 {
				kind.Worst = entry.Worst
			}
			kind.Paths += entry.Paths
			kind.Worst = Speed{max(kind.Worst.RoundTrip, entry.Worst.RoundTrip), min(kind.Worst.Gbps, entry.Worst.Gbps)}
			roundTrips, bandwidths = append(roundTrips, entry.Typical.RoundTrip), append(bandwidths, entry.Typical.Gbps)
		}
		if n := len(roundTrips); n > 0 {
			slices.Sort(roundTrips)
			slices.Sort(bandwidths)
			kind.Typical = Speed{roundTrips[(n-1)/2], bandwidths[n/2]}
			kinds = append(kinds, kind)
		}
	}
	return kinds
}
