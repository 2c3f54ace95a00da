package report

import "github.com/weft-hpc/weft/bench/harness"

// VerbsCase is the one case that is counted on queue pairs.
var VerbsCase = Case{Name: "alltoall", Ranks: 2}

// VerbsSizes are its block sizes, in rising order.
var VerbsSizes = []int{8, 4 << 10, 32 << 10, 256 << 10}

func (s Section) packets(contender string) curve {
	for _, run := range s.runs(VerbsCase, contender) {
		return run.Packets
	}
	return nil
}

func (s Section) verbsCounts(contender string, of func(harness.Counts) float64) curve {
	counts := curve{}
	for _, run := range s.runs(VerbsCase, contender) {
		if run.Exchange != nil {
			for _, p := range run.Exchange.Points {
				counts[p.Bytes] = of(p.Counts)
			}
		}
	}
	return counts
}

func workRequests(c harness.Counts) float64  { return c.WorkRequests }
func copiedBytes(c harness.Counts) float64   { return c.CopiedBytes }
func registrations(c harness.Counts) float64 { return c.Registrations }

func (s Section) verbsTable() string {
	t := table{{"Per call", ""}}
	for _, bytes := range VerbsSizes {
		t[0] = append(t[0], size(bytes))
	}
	add := func(what, contender string, figures curve) {
		row := []string{what, contender}
		for _, bytes := range VerbsSizes {
			row = append(row, number(figures.at(bytes)))
		}
		t.add(row...)
	}
	for _, contender := range []string{Weft, OwnBuffers} {
		add("Work requests", contender, s.verbsCounts(contender, workRequests))
		add("Bytes copied", contender, s.verbsCounts(contender, copiedBytes))
		add("Registrations", contender, s.verbsCounts(contender, registrations))
	}
	for _, contender := range []string{Weft, OwnBuffers, MVAPICH2} {
		add("Packets, both ranks", contender, s.packets(contender))
	}
	return t.markdown(2)
}
