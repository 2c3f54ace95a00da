package report

import "github.com/weft-hpc/weft/bench/harness"

// SlowLinkShapes are the shapes that section slow-link runs unless it is given others.
var SlowLinkShapes = []string{"balanced", "skewed", "scalar", "connectome"}

// A SlowLinkTime is a transpose's time on a link that is limited in each direction.
type SlowLinkTime struct {
	Gbps float64 `json:"gbps"`
	MS   float64 `json:"ms"`
}

func (s Section) slowLinkTable() string {
	t := table{{"ms per transpose", "No limit, and the wire's time", "Limit in Gb/s", "Limited", "Over the wire's time"}}
	for _, shape := range Shapes() {
		c := Case{Name: shape.Name}
		var gbps, limited, ratios []float64
		for _, run := range s.runs(c, Weft) {
			gbps, limited = append(gbps, run.SlowLink.Gbps), append(limited, run.SlowLink.MS)
			ratios = append(ratios, run.SlowLink.MS/run.Transpose.MedianMS)
		}
		if len(ratios) > 0 {
			t.add(shape.Name, number(s.milliseconds(c, Weft)),
				number(harness.Median(gbps)), number(harness.Median(limited)), factor(harness.Median(ratios)))
		}
	}
	return t.markdown(1)
}
