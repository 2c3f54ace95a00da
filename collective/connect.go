package collective

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/weft-hpc/weft/internal/memory"
	"github.com/weft-hpc/weft/internal/settings"
	"github.com/weft-hpc/weft/verbs"
)

// A berth is what a rank has set aside for one peer.
type berth struct {
	inbox  uint32
	queues [maxRails]uint32
}

// connect opens the transports and joins every pair of ranks.
//
// A berth for each pair would be too much for a launcher to carry. So it carries
// those of the few peers that Bruck's algorithm talks to, and that carries the rest.
func (s *setup) connect(ctx context.Context) error {
	cards, err := s.open(ctx)
	if err != nil {
		return err
	}
	first := s.firstPeers(s.self.rank)
	for _, rank := range first {
		if err = s.dialFirst(s.peers[rank], cards[rank]); err != nil {
			break
		}
	}
	if _, err := s.agree(ctx, nil, err); err != nil {
		// Some are not connected, and all know why.
		for _, p := range s.peers {
			p.link = verbs.Link{}
		}
		return err
	}

	members := make([]member, len(s.peers))
	for rank, p := range s.peers {
		members[rank].peer = p
	}
	s.world = newComm(s.engine, 0, members)
	if len(first) == len(s.peers)-1 {
		return nil
	}
	if err := s.dialRest(ctx, cards); err != nil {
		return s.abort(err)
	}
	return nil
}

// open opens the transports that this rank needs, and gathers all ranks' cards.
func (s *setup) open(ctx context.Context) ([]message, error) {
	var names []string
	var err error
	if len(s.shared.peers) > 0 {
		s.shared.geometry, s.transports, names = sharedGeometry(len(s.shared.peers)), append(s.transports, s.shared), append(names, "shm")
		if s.pace.sharesCores { // and so caches, which leaves loans only their costs
			s.shared.loans = 0
		}
		err = s.shared.open(1, func(_ int, config verbs.Config) (verbs.Endpoint, error) { return verbs.OpenShared(config) })
	}
	if len(s.far.peers) > 0 || s.settings.Transport == settings.Verbs {
		rails, openRail, disagreed := s.agreeOnRails(ctx)
		if disagreed != nil {
			return nil, disagreed
		}
		s.transports, names = append(s.transports, s.far), append(names, "verbs")
		if err == nil {
			err = s.openFar(rails, openRail)
		}
	}
	if s.transportName = strings.Join(names, "+"); s.options.fabric != nil {
		s.transportName = "loopback"
	} else if len(names) == 0 {
		s.transportName = "shm"
	}
	if err != nil {
		return s.agree(ctx, nil, err)
	}
	return s.agree(ctx, s.card(), nil)
}

// firstPeers returns, in order, the ranks at a power of two from rank.
func (s *setup) firstPeers(rank int) []int {
	var ranks []int
	for distance := 1; distance < len(s.peers); distance *= 2 {
		after, before := shifted(rank, len(s.peers), distance)
		ranks = append(ranks, after, before)
	}
	slices.Sort(ranks)
	return slices.Compact(ranks)
}

// card holds the rails of both transports, then the berths of the first peers.
func (s *setup) card() message {
	var card message
	for _, t := range []*transport{s.shared, s.far} {
		var rails message
		for _, r := range t.rails {
			rails.putBytes(r.Address(0).Endpoint)
			rails.putNumber(r.arena.Base)
			rails.putNumber(uint64(r.arena.RemoteKey))
		}
		card.putBytes(rails)
	}
	for _, rank := range s.firstPeers(s.self.rank) {
		b := s.peers[rank].berth()
		card.putNumber(uint64(b.inbox))
		for _, queue := range b.queues {
			card.putNumber(uint64(queue))
		}
	}
	return card
}

func (p *peer) berth() berth {
	b := berth{inbox: uint32(p.queue)}
	for i, r := range p.via.rails {
		b.queues[i] = r.Address(p.queue).Queue
	}
	return b
}

func (s *setup) dialFirst(p *peer, card message) error {
	berths := card
	berths.bytes()
	berths.bytes()
	var b berth
	for range 1 + slices.Index(s.firstPeers(p.rank), s.self.rank) {
		b.inbox = uint32(berths.number())
		for i := range b.queues {
			b.queues[i] = uint32(berths.number())
		}
	}
	if berths == nil {
		return errGarbled(p.rank)
	}
	return p.dial(card, b)
}

func (s *setup) dialRest(ctx context.Context, cards []message) error {
	berths := make([]berth, len(s.peers))
	for rank, p := range s.peers {
		if p != s.self {
			berths[rank] = p.berth()
		}
	}
	op := &s.world.blocking
	op.planBruck(callJoin, 0, memory.Bytes(berths), memory.Bytes(berths))
	if err := op.run(ctx, nil); err != nil {
		return err
	}
	for rank, p := range s.peers {
		if p != s.self && p.link == (verbs.Link{}) {
			if err := p.dial(cards[rank], berths[rank]); err != nil {
				return err
			}
		}
	}
	op.planDoubling(callJoin, 0) // no rank may post to one that has not connected
	return op.run(ctx, nil)
}

// dial connects to the berth that p keeps for this rank.
func (p *peer) dial(card message, b berth) error {
	rails := message(card.bytes())
	if p.via.adapter {
		rails = card.bytes()
	}
	var least verbs.Link
	for i, r := range p.via.rails {
		endpoint, arena, key := rails.bytes(), rails.number(), rails.number()
		if rails == nil {
			return errGarbled(p.rank)
		}
		link, err := r.Connect(p.queue, verbs.Address{Endpoint: endpoint, Queue: b.queues[i]})
		if err != nil {
			return fmt.Errorf("cannot connect to %v: %w", p, err)
		}
		if i == p.via.near {
			p.ring, p.ringKey = arena+uint64(b.inbox)*uint64(p.via.inboxBytes()), uint32(key)
		}
		if i == 0 {
			least = link
		}
		least.MaxInline, least.MaxMessage = min(least.MaxInline, link.MaxInline), min(least.MaxMessage, link.MaxMessage)
	}
	if least.MaxMessage < p.via.stride() {
		return fmt.Errorf("the link to %v carries messages of only %d bytes", p, least.MaxMessage)
	}
	p.link = least
	return nil
}
