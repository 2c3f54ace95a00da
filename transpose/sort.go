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
	first, limit int
	background   func() // made once, since a go statement with arguments allocates
}

// sortWorkers are the sorters of one rank.
type sortWorkers struct {
	sorters []*sorter
	running sync.WaitGroup
}

// sort puts every cell in its place, and counts the cells in each row.
func (e *engine) sort() {
	k := &e.kernel
	if e.hasCellCounts && !k.Counted {
		fill(e.out.cells.Counts, uint32(e.valuesPerCell))
	}
	if e.hasBand() {
		for e.merger.Step(func(int) bool { return true }) {
		}
		return
	}
	sorters, bucket := e.sorters(e.sortThreads()), 0
	for i, s := range sorters {
		s.first = bucket
		for bucket < e.ends.Len() && e.ends.At(bucket).Cell*len(sorters) <= e.size.Cell*(i+1) {
			bucket++
		}
		s.limit = bucket
	}
	e.workers.running.Add(len(sorters) - 1)
	for _, s := range sorters[1:] {
		go s.background()
	}
	e.sortBuckets(sorters[0])
	e.workers.running.Wait()
}

// sortThreads returns 1, or for a large result the cores that this rank would have
// if the ranks on its host shared them all.
func (e *engine) sortThreads() int {
	if e.kernel.Shift == 0 || e.resultBytes() <= cachedResult {
		return 1
	}
	hostRanks, host := 0, e.comm.Host(e.rank)
	for rank := range e.ranks {
		if e.comm.Host(rank) == host {
			hostRanks++
		}
	}
	return min(max(runtime.GOMAXPROCS(0)/hostRanks, 1), maxSorters)
}

func (e *engine) sorters(n int) []*sorter {
	w := &e.workers
	for len(w.sorters) < n {
		s := new(sorter)
		s.background = func() {
			defer w.running.Done()
			e.sortBuckets(s)
		}
		w.sorters = append(w.sorters, s)
	}
	return w.sorters[:n]
}

func (e *engine) sortBuckets(s *sorter) {
	for bucket := s.first; bucket < s.limit; bucket++ {
		if !e.sorted[bucket] {
			e.sortBucket(s, bucket)
		}
	}
}

func (e *engine) sortBucket(s *sorter, bucket int) {
	e.sorted[bucket] = true
	s.Sort(&e.kernel, e.ends, bucket, e.out.rowCounts, e.out.zeroed)
}
