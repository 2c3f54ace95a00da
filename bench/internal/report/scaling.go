package report

import (
	"fmt"
	"math"

	"github.com/weft-hpc/weft/bench/harness"
)

// PaperWorkloads are those whose scaling the paper shows.
var PaperWorkloads = []string{"balanced", "skewed"}

// What Microsoft publishes for EDR InfiniBand on Azure's HC series.
const (
	edrLatency   = 1.05e-6    // seconds
	edrBandwidth = 96.8e9 / 8 // bytes per second
)

func messages(r *harness.TransposeResult) float64      { return r.Counts.Messages }
func megabytesSent(r *harness.TransposeResult) float64 { return r.Counts.Bytes / 1e6 }

// modelMS charges each message one latency and each byte its time on one link.
func modelMS(r *harness.TransposeResult) float64 {
	return 1e3 * (r.Counts.Messages*edrLatency + r.Counts.Bytes/edrBandwidth)
}

// byRanks collects a figure for each job size that has one.
func byRanks(name, variant string, of func(Case) float64) curve {
	figures := curve{}
	for _, ranks := range ScalingRanks {
		if value := of(Case{name, variant, ranks}); !math.IsNaN(value) {
			figures[ranks] = value
		}
	}
	return figures
}

func (s Section) counted(name, variant string, of func(*harness.TransposeResult) float64) curve {
	return byRanks(name, variant, func(c Case) float64 { return s.figure(c, Loopback, of) })
}

var scalingFigures = []struct {
	title, unit string
	of          func(*harness.TransposeResult) float64
}{
	{"counted", "messages/rank", messages},
	{"counted", "MB sent/rank", megabytesSent},
	{"EDR model", "ms", modelMS},
}

func (s Section) countsPlot() figure {
	var rows figure
	for _, variant := range []string{Weak, Strong} {
		var row []panel
		for _, f := range scalingFigures {
			p := panel{title: variant + " scaling, " + f.title, x: rankAxis, y: f.unit}
			for i, name := range PaperWorkloads {
				p.add(name, i, s.counted(name, variant, f.of))
			}
			row = append(row, p)
		}
		rows = append(rows, row)
	}
	return rows
}

func (s Section) timesPlot() figure {
	var rows figure
	for _, variant := range []string{Weak, Strong} {
		var row []panel
		for _, name := range PaperWorkloads {
			p := panel{title: fmt.Sprintf("%s, %s scaling", name, variant), x: rankAxis, y: "ms, measured"}
			p.add(Weft, 0, byRanks(name, variant, func(c Case) float64 { return s.milliseconds(c, Weft) }))
			for i, mpi := range MPIs {
				p.add(On("tuned", mpi), i+1, byRanks(name, variant, func(c Case) float64 { return s.milliseconds(c, On("tuned", mpi)) }))
			}
			row = append(row, p)
		}
		rows = append(rows, row)
	}
	return rows
}
