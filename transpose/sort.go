package transpose

import (
	"runtime"
	"sync"

	"github.com/weft-hpc/weft/transpose/internal/kernel"
)

// maxSorters is about as many as one rank's share of memory bandwidth feeds.
const maxSorters = 8

// A sorter sorts a range of buckets.
type sorter struct {
	kernel.Sorter
	first, end int
	background func() // made once, since a go statement with arguments allocates
}

// A sortTeam is the sorters of one rank.
type sortTeam struct {
	sorters   []*sorter
	running   sync.WaitGroup
	rowCounts []uint32
	zeroed    bool // rowCounts is, so stretches of empty rows are never touched and take no memory
	hostRanks int  // 0 until it is needed
}

// sort puts each bucket in the order of its rows, and counts the cells in them.
func (e *engine) sort() {
	team, buckets := &e.team, len(e.starts)-1
	e.kernel.HeavyBucket = max(e.resultBytes()/4, cachedResult)
	sorters := e.hireSorters()
	bucket, cells := 0, e.starts[buckets].Cell
	for i, s := range sorters {
		s.first = bucket
		for bucket < buckets && e.starts[bucket].Cell*len(sorters) <= cells*(i+1) {
			bucket++
		}
		s.end = bucket
	}
	team.running.Add(len(sorters) - 1)
	for _, s := range sorters[1:] {
		go s.background()
	}
	e.sortBuckets(sorters[0])
	team.running.Wait()
}

// hireSorters returns one sorter, or for a large result one for each core that
// this rank would have if the ranks on its host shared them all.
func (e *engine) hireSorters() []*sorter {
	team, n := &e.team, 1
	if e.kernel.Shift > 0 && e.resultBytes() > cachedResult {
		if team.hostRanks == 0 {
			for rank := range e.ranks {
				if e.comm.Host(rank) == e.comm.Host(e.rank) {
					team.hostRanks++
				}
			}
		}
		n = min(max(runtime.GOMAXPROCS(0)/team.hostRanks, 1), maxSorters)
	}
	for len(team.sorters) < n {
		s := new(sorter)
		s.background = func() {
			defer team.running.Done()
			e.sortBuckets(s)
		}
		team.sorters = append(team.sorters, s)
	}
	return team.sorters[:n]
}

func (e *engine) sortBuckets(s *sorter) {
	k, rowCounts := &e.kernel, e.team.rowCounts
	for bucket := s.first; bucket < s.end; bucket++ {
		start, end := e.starts[bucket], e.starts[bucket+1]
		blockStart := int(k.Base) + bucket<<k.Shift - e.onto[e.rank]
		rows := rowCounts[max(blockStart, 0):min(blockStart+1<<k.Shift, len(rowCounts))]
		switch {
		case start.Cell == end.Cell:
			if !e.team.zeroed {
				clear(rows)
			}
		case len(rows) == 1:
			rows[0] = uint32(end.Cell - start.Cell)
		default:
			s.Sort(k, start, end, max(-blockStart, 0), rows)
		}
	}
	if e.hasCellCounts && !k.Counted {
		fill(k.Dst.Counts[e.starts[s.first].Cell:e.starts[s.end].Cell], uint32(e.valuesPerCell))
	}
}
