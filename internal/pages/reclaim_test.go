package pages

import (
	"runtime"
	"runtime/debug"
	"testing"
)

func collections() uint32 {
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return stats.NumGC
}

func TestReclaimCollectsOnlyWhenItPays(t *testing.T) {
	const size = 64 << 20
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	for _, c := range []struct {
		name                      string
		percent, arrays, pointers int
		want                      uint32
	}{
		{"beside an old result", 1e6, 2, 0, 1},
		{"beside its source alone", 1e6, 1, 0, 0},
		{"with the collector off", -1, 2, 0, 0},
		{"with many pointers to scan", 1e6, 2, size / 32, 0},
	} {
		debug.SetGCPercent(c.percent)
		arrays, pointers := make([][]byte, c.arrays), make([]*int, c.pointers)
		for i := range arrays {
			arrays[i] = Make[byte](size)
		}
		runtime.GC()
		before := collections()
		Reclaim(size)
		if got := collections() - before; got != c.want {
			t.Errorf("%s: %d collections, want %d", c.name, got, c.want)
		}
		runtime.KeepAlive(arrays)
		runtime.KeepAlive(pointers)
	}
}
