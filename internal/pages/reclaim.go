package pages

import (
	"runtime"
	"runtime/metrics"
)

const (
	// minReclaim is the least that repays a collection.
	minReclaim = 8 << 20
	// scanRatio is about how many bytes the kernel clears while the collector scans one.
	scanRatio = 8
)

// Reclaim prepares for an allocation of so many bytes. It runs the collector if that
// is likely to free as much, and costs less than fresh pages would. A loop that
// replaces one large array by another then reuses their memory, where Go's own
// pacing would let the heap double first. It respects GOGC=off.
func Reclaim(bytes int) {
	if bytes < minReclaim {
		return
	}
	samples := []metrics.Sample{
		{Name: "/gc/gogc:percent"},
		{Name: "/gc/scan/total:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"},
	}
	metrics.Read(samples)
	percent, scanned, objects := int(samples[0].Value.Uint64()), int(samples[1].Value.Uint64()), int(samples[2].Value.Uint64())
	// One array of about this size is the source of the new one, and so alive.
	if percent >= 0 && scanned*scanRatio <= bytes && 2*objects >= 3*bytes {
		runtime.GC()
	}
}
