package report

import "fmt"

// RanksPerHost are the layouts whose scaling is counted.
var RanksPerHost = []int{1, 36}

// HostCounts is what an Alltoall of 8 bytes a block costs one host.
type HostCounts struct {
	RemoteMessages float64 `json:"remote_messages"`
	QueuePairs     float64 `json:"queue_pairs"`
	Bytes          float64 `json:"bytes"`         // sent by all its ranks, to any other
	RankMessages   float64 `json:"rank_messages"` // sent by its busiest rank, to any other
}

// LayoutCase names a job of so many hosts, with so many ranks each.
func LayoutCase(hosts, perHost int) Case {
	return Case{Name: "alltoall", Variant: fmt.Sprintf("%d a host", perHost), Ranks: hosts * perHost}
}

// flatCounts follows from pairwise exchange's definition: a link and a message for each pair of ranks.
func flatCounts(hosts, perHost int) HostCounts {
	pairs, others := float64(perHost*perHost*(hosts-1)), float64(hosts*perHost-1)
	return HostCounts{RemoteMessages: pairs, QueuePairs: pairs, Bytes: 8 * others * float64(perHost), RankMessages: others}
}

var layoutFigures = []struct {
	title, unit string
	of          func(HostCounts) float64
}{
	{"messages", "to other hosts", func(c HostCounts) float64 { return c.RemoteMessages }},
	{"queue pairs", "on an adapter", func(c HostCounts) float64 { return c.QueuePairs }},
	{"EDR model", "µs", func(c HostCounts) float64 { return 1e6 * (c.RankMessages*edrLatency + c.Bytes/edrBandwidth) }},
}

func (s Section) layoutsPlot() figure {
	var rows figure
	for _, perHost := range RanksPerHost {
		var row []panel
		for _, f := range layoutFigures {
			counted, flat := curve{}, curve{}
			for _, hosts := range ScalingRanks {
				for _, run := range s.runs(LayoutCase(hosts, perHost), Loopback) {
					counted[hosts], flat[hosts] = f.of(*run.Host), f.of(flatCounts(hosts, perHost))
				}
			}
			p := panel{title: fmt.Sprintf("%d a host, %s", perHost, f.title), x: axis{"hosts", rankAxis.ticks, rankAxis.name}, y: f.unit}
			p.add("Weft, counted", 0, counted)
			p.add("flat, calculated", 1, flat)
			row = append(row, p)
		}
		rows = append(rows, row)
	}
	return rows
}
