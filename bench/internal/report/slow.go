package report

import (
	"slices"

	"github.com/weft-hpc/weft/bench/harness"
)

// SlowLinkShapes are the shapes that section slow-link runs unless it is given others.
var SlowLinkShapes = []string{"balanced", "skewed", "scalar", "power-law", "stencil-3d", "mesh", "connectome", "half-banded"}

// A SlowLinkTime is a transpose's time without a limit, and then on a link that is limited in each direction.
type SlowLinkTime struct {
	FreeMS float64 `json:"free_ms"`
	Gbps   float64 `json:"gbps"`
	MS     float64 `json:"ms"`
}

func (s Section) slowLinkTable() string {
	t := table{{"ms per transpose", "No limit, and the wire's time", "Limit in Gb/s", "Limited", "Over the wire's time", "Quartiles"}}
	for _, shape := range Shapes() {
		var free, gbps, limited, ratios []float64
		for _, run := range s.runs(Case{Name: shape.Name}, Weft) {
			for _, pair := range run.SlowLink {
				free, gbps, limited = append(free, pair.FreeMS), append(gbps, pair.Gbps), append(limited, pair.MS)
				ratios = append(ratios, pair.MS/pair.FreeMS)
			}
		}
		if n := len(ratios); n > 0 {
			slices.Sort(ratios)
			t.add(shape.Name, number(harness.Median(free)), number(harness.Median(gbps)), number(harness.Median(limited)),
				factor(harness.Median(ratios)), factor(ratios[n/4])+" to "+factor(ratios[n-1-n/4]))
		}
	}
	return t.markdown(1)
}
