package collective

import (
	"cmp"
	"context"

	"github.com/weft-hpc/weft/collective/internal/schedule"
)

// connectJob makes the links that the launcher carried no addresses for.
func (c *Comm) connectJob(ctx context.Context) error {
	if c.job.Hosts.Flat() {
		return nil
	}
	final := c.route
	c.route = route{layout: c.job.Hosts, opening: schedule.NewOpening(c.job.Hosts, c.rank)}
	err := c.connect(ctx, c.job.RemotePeers())
	c.route, c.openings = final, nil
	c.findLinks()
	return err
}

// connect links this rank to some members, each of which names it in turn. All
// members call it, since the addresses travel in the opening round.
func (c *Comm) connect(ctx context.Context, peers []int) error {
	if err := c.job.Err(); err != nil { // another goroutine may end the job during any wait
		return err
	}
	jobRanks := c.jobRanks(peers)
	offers, err := c.job.Offer(jobRanks)
	if err != nil {
		return err
	}
	op := &c.blocking
	op.reset(callConnect, 0, addresses)
	for i, peer := range peers {
		*op.sendBlock(peer) = offers[i]
	}
	if err := cmp.Or(op.complete(ctx), c.job.Err()); err != nil {
		return err
	}
	for i, peer := range peers {
		if address := *op.recvBlock(peer); address != nil {
			if err := c.job.Connect(ctx, jobRanks[i], address); err != nil {
				return err
			}
		}
	}
	op.forgetBuffers()
	op.planBarrier(callConnect) // no rank may post to one that has not connected
	if err := op.run(ctx); err != nil {
		return err
	}
	for _, rank := range jobRanks {
		c.job.Link(rank).Establish()
	}
	return nil
}

func (c *Comm) jobRanks(ranks []int) []int {
	jobRanks := make([]int, len(ranks))
	for i, rank := range ranks {
		jobRanks[i] = c.members[rank].jobRank
	}
	return jobRanks
}

// findLinks notes the link to each member that there is one to.
func (c *Comm) findLinks() {
	for rank := range c.members {
		c.members[rank].Link = c.job.Link(c.members[rank].jobRank)
	}
}
