package report

// The further assumptions of the model of Alltoall on two hosts, in seconds and bytes.
// docs/performance.md has their sources.
const (
	edrRails         = 2
	copyRate         = 5.8e9
	registerOverhead = 16e-6
	registerPerByte  = 0.06e-9
	cacheHit         = 0.65e-6

	// The adapter's thresholds in package collective, on two rails.
	frameBytes = 32 << 10
	leaseMin   = 1 << 20
	keepChunk  = 256 << 10
)

// copiedTime is bound by the core, which copies a block out, one in and its own.
// The wire works meanwhile, on all but the first frame.
func copiedTime(bytes float64) float64 {
	return max(3*bytes/copyRate, edrLatency+2*bytes/copyRate+min(bytes, frameBytes)/edrBandwidth)
}

// directTime has an offer, a read and a reply. The core copies its own block meanwhile,
// and posts the read after the first chunk of that.
func directTime(bytes float64) float64 {
	return max(min(bytes, keepChunk)/copyRate+3*edrLatency+bytes/edrBandwidth/edrRails, bytes/copyRate)
}

// edrTimes returns microseconds by block size, for Weft's buffers, for ordinary ones
// that are cached, and for ordinary ones that are not.
func edrTimes() (own, cached, uncached curve) {
	own, cached, uncached = curve{}, curve{}, curve{}
	for size := 1 << 10; size <= 16<<20; size *= 2 {
		bytes := float64(size)
		copied, direct := 1e6*copiedTime(bytes), 1e6*directTime(bytes)
		own[size], cached[size], uncached[size] = copied, copied, copied
		if size > frameBytes {
			own[size], cached[size] = direct, direct+1e6*2*cacheHit
		}
		if size >= leaseMin {
			uncached[size] = direct + 1e6*2*edrRails*(registerOverhead+bytes*registerPerByte)
		}
	}
	return own, cached, uncached
}

func edrPlot() figure {
	own, cached, uncached := edrTimes()
	blocks := axis{blockAxis.label, []int{frameBytes, 256 << 10, 2 << 20, 16 << 20}, size}
	p := panel{title: "Alltoall on two EDR hosts: modelled, not measured", x: blocks, y: "GB/s each way, modelled"}
	add := func(name string, style int, times curve) {
		rates := curve{}
		for bytes, microseconds := range times {
			rates[bytes] = float64(bytes) / microseconds / 1e3
		}
		p.add(name, style, rates)
	}
	add("ordinary, not cached", 2, uncached)
	add("ordinary, reused", 1, cached)
	add("Weft's buffers", 0, own)
	return figure{{p}}
}
