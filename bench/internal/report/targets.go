package report

import (
	"math"
	"slices"

	"github.com/weft-hpc/weft/bench/workload"
)

// A target is one bound on one measured figure.
type target struct {
	what, bound, measured string
	value                 float64
	met                   bool
}

func atLeast(what string, bound, value float64) target {
	return target{what, "≥ " + factor(bound), factor(value), value, value >= bound}
}

func atMost(what string, bound, value float64) target {
	return target{what, "≤ " + factor(bound), factor(value), value, value <= bound}
}

func nowhereBelow(what string, bound float64, ratios curve) target {
	bytes, lowest := ratios.lowest()
	t := atLeast(what, bound, lowest)
	t.measured = factorAt(bytes, lowest)
	return t
}

func nowhereAbove(what string, bound float64, ratios curve) target {
	bytes, highest := ratios.highest()
	t := atMost(what, bound, highest)
	t.measured = factorAt(bytes, highest)
	return t
}

// exactly bounds a count, as the report rounds it.
func exactly(what string, bound, value float64) target {
	return target{what, number(bound), number(value), value, number(value) == number(bound)}
}

func (t target) verdict() string {
	switch {
	case math.IsNaN(t.value):
		return "not run"
	case t.met:
		return "met"
	}
	return "**missed**"
}

func (r Results) targets() []target {
	return slices.Concat(r.exchangeTargets(), r.transposeTargets(), r.crowdedTargets(), r.verbsTargets())
}

func (r Results) exchangeTargets() (targets []target) {
	for _, c := range ExchangeCases[:2] {
		speed := func(mpi string) curve { return r[Alltoall].speed(c, mpi, weftItself) }
		targets = append(targets,
			atLeast(c.Name+": mean speed over MVAPICH2", 1.5, speed(MVAPICH2).geometricMean()),
			nowhereBelow(c.Name+": worst speed over MVAPICH2", 1, speed(MVAPICH2)),
			atLeast(c.Name+": mean speed over Open MPI", 1, speed(OpenMPI).geometricMean()),
			atLeast(c.Name+": mean speed over MPICH", 1, speed(MPICH).geometricMean()),
			nowhereAbove(c.Name+", own buffers: time over the direct floor, from 32 KiB", 1.3, r[Own].overFloor(c).from(floorFrom)))
	}
	for _, c := range ExchangeCases[:2] {
		speed := r[DropIn].speed(c, MVAPICH2, WithDropIn)
		targets = append(targets,
			atLeast("drop-in "+c.Name+": mean speed over MVAPICH2", 1.2, speed.geometricMean()),
			nowhereBelow("drop-in "+c.Name+": worst speed over MVAPICH2", 0.9, speed))
	}
	return targets
}

func (r Results) transposeTargets() (targets []target) {
	s := r[Transpose]
	for _, w := range []struct {
		kind      workload.Kind
		overPaper float64
	}{{workload.Balanced, 12}, {workload.Skewed, 4}, {workload.Scalar, 9}} {
		c := Case{Name: w.kind.String()}
		weft, what := s.milliseconds(c, Weft), "transpose "+c.Name+": "
		_, timePerByte := r[Large].growth(c.Name)
		targets = append(targets,
			atLeast(what+"speed over tuned", 2, s.fastest(c, "tuned")/weft),
			atLeast(what+"speed over paper on MVAPICH2", w.overPaper, s.milliseconds(c, On("paper", MVAPICH2))/weft),
			atMost(what+"time per byte when enlarged", 1.5, timePerByte),
			atMost(what+"extra memory over the rank's matrix", 1.2, s.extraMemory(c, Weft)))
	}
	powerLaw := Case{Name: workload.PowerLaw.String()}
	return append(targets, atMost("transpose power-law: extra memory over the rank's matrix", 1.2, s.extraMemory(powerLaw, Weft)))
}

func (r Results) crowdedTargets() (targets []target) {
	for _, c := range crowdedCases("alltoall") {
		targets = append(targets, nowhereBelow(c.String()+" on 2 cores: worst speed over Open MPI", 1, r[Crowded].speed(c, OpenMPI, weftItself)))
	}
	return targets
}

func (r Results) verbsTargets() []target {
	s, small, large := r[Verbs], slices.Min(VerbsSizes), slices.Max(VerbsSizes)
	return []target{
		exactly("verbs: work requests per peer for "+size(small), 1, s.verbsCounts(Weft, workRequests).at(small)),
		exactly("verbs: bytes copied for "+size(large)+" in own buffers", 0, s.verbsCounts(OwnBuffers, copiedBytes).at(large)),
		exactly("verbs: registrations for "+size(large)+" in own buffers", 0, s.verbsCounts(OwnBuffers, registrations).at(large)),
		nowhereAbove("verbs: packets over MVAPICH2's", 1, s.packets(Weft).over(s.packets(MVAPICH2))),
		nowhereAbove("verbs: packets in own buffers over MVAPICH2's", 1, s.packets(OwnBuffers).over(s.packets(MVAPICH2))),
	}
}

// Targets returns the table of targets. With all false it leaves out those not run.
func (r Results) Targets(all bool) string {
	t := table{{"What", "Target", "Measured", "Verdict"}}
	for _, target := range r.targets() {
		if all || !math.IsNaN(target.value) {
			t.add(target.what, target.bound, target.measured, target.verdict())
		}
	}
	return t.markdown(len(t[0]))
}
