package collective

import (
	"github.com/weft-hpc/weft/collective/internal/schedule"
	"github.com/weft-hpc/weft/internal/settings"
)

// A route is how a communicator's blocks travel. All its ranks choose the same.
type route struct {
	layout     *schedule.Layout
	opening    *schedule.Opening // nil on a flat layout
	maxCarried int               // the longest block that rides in the opening round
	relayed    bool              // ranks are linked only along lanes
}

// forcedBruckBlock bounds what ranks hold under WEFT_ALGORITHM=bruck.
const forcedBruckBlock = 1024

func (c *Comm) chooseRoute() route {
	j, size := c.job, len(c.members)
	l := schedule.NewLayout(size, j.Hosts.Hosts(), func(rank int) int { return j.Hosts.Host(c.members[rank].jobRank) })
	r := route{layout: l, relayed: !j.Meshed && !l.Flat() && l.Largest() > 1}
	if r.relayed { // so a Split that only reorders ranks keeps its lanes
		l.OrderWithinHosts(func(rank int) int { return c.members[rank].jobRank })
	}
	l.Bruck = l.Hosts()*l.Hosts() >= schedule.BruckMinHosts*size

	switch algorithm := j.Settings.Algorithm; {
	case algorithm == settings.Bruck && size > 2: // for two ranks it is pairwise exchange
		if l.Flat() {
			r.layout = schedule.NewLayout(size, size, func(rank int) int { return rank })
		}
		r.layout.Bruck, r.maxCarried = true, forcedBruckBlock
	case algorithm == settings.Pairwise || l.Flat() || l.Largest() == 1 && !l.Bruck:
		return route{layout: schedule.NewLayout(size, 1, func(int) int { return 0 })}
	default:
		r.maxCarried = schedule.MaxCarried(l, j.Tuning.Costs, j.Tuning.OpeningBytes)
	}
	r.opening = schedule.NewOpening(r.layout, c.rank)
	return r
}

// flat reports that each rank exchanges directly with all, with no opening round.
func (r *route) flat() bool { return r.opening == nil }

// remotePeers returns the members on other hosts that this rank needs a link to.
func (c *Comm) remotePeers() (ranks []int) {
	if c.relayed {
		return c.layout.Lane(c.rank)
	}
	hosts := c.job.Hosts
	for rank, m := range c.members {
		if hosts.Host(m.jobRank) != hosts.Host(c.job.Self.Rank) {
			ranks = append(ranks, rank)
		}
	}
	return ranks
}
