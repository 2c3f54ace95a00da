package schedule

import "math/bits"

// bruckBetweenHosts has a host's first rank send log2(hosts) messages instead of
// hosts-1. A record that has d hosts to go makes one hop for each bit that is set
// in d, so it pays only for short blocks and very many hosts.
func (o *Opening) bruckBetweenHosts() {
	l, host := o.layout, o.layout.Host(o.self)
	for distance := 1; distance < l.Hosts(); distance *= 2 {
		to, from := shifted(host, l.Hosts(), distance)
		o.nextStep().From = []int{l.Rank(from, 0)}
		message := o.send(l.Rank(to, 0))
		for left := distance; left < l.Hosts(); left += 2 * distance {
			o.toHost[(host+left)%l.Hosts()] = message
		}
	}
}

// bruckFanout spreads a record for all along a binomial tree from its host: it goes
// on in each step that is longer than its way so far, and stops short of coming round.
func (o *Opening) bruckFanout(origin int) Range {
	hosts := o.layout.Hosts()
	come := (o.layout.Host(o.self) - origin + hosts) % hosts
	first, end := bits.Len(uint(come)), bits.Len(uint(hosts-1-come))
	return Range{min(o.between.Start+first, o.between.End), min(o.between.Start+end, o.between.End)}
}
