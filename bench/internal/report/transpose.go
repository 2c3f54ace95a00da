package report

import (
	"math"

	"github.com/weft-hpc/weft/bench/harness"
	"github.com/weft-hpc/weft/bench/workload"
)

func (s Section) milliseconds(c Case, contender string) float64 {
	return s.figure(c, contender, func(r *harness.TransposeResult) float64 { return r.MedianMS })
}

func (s Section) megabytes(c Case) float64 {
	return s.figure(c, Weft, func(r *harness.TransposeResult) float64 { return float64(r.MatrixBytes) / 1e6 })
}

func (s Section) extraMemory(c Case, contender string) float64 {
	return s.figure(c, contender, func(r *harness.TransposeResult) float64 {
		if r.Memory == nil {
			return missing
		}
		return r.Memory.Extra
	})
}

// fastest returns a transposer's time on the MPI that serves it best.
func (s Section) fastest(c Case, transposer string) float64 {
	best := missing
	for _, mpi := range MPIs {
		if ms := s.milliseconds(c, On(transposer, mpi)); math.IsNaN(best) || ms < best {
			best = ms
		}
	}
	return best
}

// growth returns how many times larger the enlarged workload is, and its time
// per byte over that of the standard size.
func (s Section) growth(name string) (bytes, timePerByte float64) {
	standard, enlarged := Case{Name: name}, Case{Name: name, Variant: Enlarged}
	bytes = s.megabytes(enlarged) / s.megabytes(standard)
	return bytes, s.milliseconds(enlarged, Weft) / s.milliseconds(standard, Weft) / bytes
}

// A workloadTable has a column for each workload.
type workloadTable struct{ table }

func newWorkloadTable(title string) *workloadTable {
	return &workloadTable{table{append([]string{title}, workload.Names()...)}}
}

func (t *workloadTable) row(label string, cell func(Case) string) {
	row := []string{label}
	for _, name := range workload.Names() {
		row = append(row, cell(Case{Name: name}))
	}
	t.add(row...)
}

func (s Section) transposeTable() string {
	contenders := []string{Weft, OneShot, Limited}
	for _, transposer := range []string{"tuned", "paper"} {
		for _, mpi := range MPIs {
			contenders = append(contenders, On(transposer, mpi))
		}
	}
	t := newWorkloadTable("ms per transpose")
	for _, contender := range contenders {
		t.row(contender, func(c Case) string { return number(s.milliseconds(c, contender)) })
	}
	for _, transposer := range []string{"tuned", "paper"} {
		t.row("Weft's speed over "+transposer, func(c Case) string { return speedup(s.fastest(c, transposer) / s.milliseconds(c, Weft)) })
	}
	return t.markdown(1)
}

func (s Section) memoryTable() string {
	t := newWorkloadTable("Peak beyond input and output")
	t.row("The rank's matrix (MB)", func(c Case) string { return number(s.megabytes(c)) })
	for _, contender := range []string{Weft, OneShot, Limited} {
		t.row(contender, func(c Case) string { return factor(s.extraMemory(c, contender)) })
	}
	return t.markdown(1)
}

func (s Section) largeTable() string {
	t := newWorkloadTable("Enlarged")
	enlarged := func(c Case) Case { return Case{Name: c.Name, Variant: Enlarged} }
	t.row("The rank's matrix (MB)", func(c Case) string { return number(s.megabytes(enlarged(c))) })
	t.row("ms per transpose", func(c Case) string { return number(s.milliseconds(enlarged(c), Weft)) })
	t.row("Size over the standard", func(c Case) string { bytes, _ := s.growth(c.Name); return factor(bytes) })
	t.row("Time per byte over the standard", func(c Case) string { _, time := s.growth(c.Name); return factor(time) })
	t.row("Peak beyond input and output", func(c Case) string { return factor(s.extraMemory(enlarged(c), Weft)) })
	return t.markdown(1)
}

func (s Section) transposePlot() figure {
	var row []panel
	for _, name := range workload.Names() {
		c := Case{Name: name}
		row = append(row, panel{title: name + " (ms)", bars: []bar{
			{"paper", s.fastest(c, "paper")}, {"tuned", s.fastest(c, "tuned")}, {Weft, s.milliseconds(c, Weft)},
		}})
	}
	return figure{row}
}
