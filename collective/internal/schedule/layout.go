package schedule

import "slices"

// A Layout says which ranks share a host. Ranks of one host are all linked. Between
// hosts, a rank can count only on its lane: the ranks with its index on their hosts.
//
// A flat layout has a single host, which stands for any ranks that are all linked
// and best exchange directly.
type Layout struct {
	// Bruck has the opening round take Bruck's steps between hosts.
	Bruck bool

	host     []int32 // by rank
	position []int32 // by rank: its place in ranks
	ranks    []int32 // host after host
	starts   []int32 // of each host in ranks, and the end
	largest  int     // ranks on a host
}

// NewLayout puts ranks for which hostOf gives one number, from 0 to limit-1, on one
// host. Hosts are numbered anew, in the order of their first ranks.
func NewLayout(size, limit int, hostOf func(rank int) int) *Layout {
	l := &Layout{host: make([]int32, size), position: make([]int32, size), ranks: make([]int32, size), starts: []int32{0}}
	numbers := make([]int32, limit) // from 1
	for rank := range size {
		number := &numbers[hostOf(rank)]
		if *number == 0 {
			*number, l.starts = int32(len(l.starts)), append(l.starts, 0)
		}
		l.host[rank], l.position[rank] = *number-1, l.starts[*number]
		l.starts[*number]++
	}
	l.largest = int(slices.Max(l.starts))
	for host := range l.Hosts() {
		l.starts[host+1] += l.starts[host]
	}
	for rank, host := range l.host {
		l.position[rank] += l.starts[host]
		l.ranks[l.position[rank]] = int32(rank)
	}
	return l
}

// OrderWithinHosts gives each host's ranks their indices in the order of key.
func (l *Layout) OrderWithinHosts(key func(rank int) int) {
	for host := range l.Hosts() {
		slices.SortFunc(l.ranks[l.start(host):l.start(host+1)], func(a, b int32) int { return key(int(a)) - key(int(b)) })
	}
	for position, rank := range l.ranks {
		l.position[rank] = int32(position)
	}
}

// Size returns the number of ranks.
func (l *Layout) Size() int { return len(l.host) }

// Hosts returns the number of hosts.
func (l *Layout) Hosts() int { return len(l.starts) - 1 }

// Flat reports whether there is a single host.
func (l *Layout) Flat() bool { return l.Hosts() == 1 }

// Host returns a rank's host.
func (l *Layout) Host(rank int) int { return int(l.host[rank]) }

// Position returns a rank's place when the ranks are listed host after host.
func (l *Layout) Position(rank int) int { return int(l.position[rank]) }

// Index returns a rank's place on its host.
func (l *Layout) Index(rank int) int { return int(l.position[rank] - l.starts[l.host[rank]]) }

// Count returns the number of ranks on a host.
func (l *Layout) Count(host int) int { return int(l.starts[host+1] - l.starts[host]) }

// Rank returns the rank with an index on a host.
func (l *Layout) Rank(host, index int) int { return int(l.ranks[l.start(host)+index]) }

// Largest returns the most ranks on a host.
func (l *Layout) Largest() int { return l.largest }

// Lane returns the ranks on other hosts that have self's index.
func (l *Layout) Lane(self int) (ranks []int) {
	for host := range l.Hosts() {
		if index := l.Index(self); host != l.Host(self) && index < l.Count(host) {
			ranks = append(ranks, l.Rank(host, index))
		}
	}
	return ranks
}

func (l *Layout) start(host int) int { return int(l.starts[host]) }

// consecutive reports whether each host's ranks follow one another.
func (l *Layout) consecutive() bool { return slices.IsSorted(l.ranks) }

// gateway returns the rank of host that exchanges with the other host on behalf of
// all. Both ends are in one lane, and a host's ranks share out the other hosts.
func (l *Layout) gateway(host, other int) int {
	return l.Rank(host, (host+other)%min(l.Count(host), l.Count(other)))
}
