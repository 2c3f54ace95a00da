package report

import (
	"maps"
	"math"
	"slices"

	"github.com/weft-hpc/weft/bench/harness"
)

// missing stands for a figure that was not measured. It survives arithmetic.
var missing = math.NaN()

// A curve has a figure for each block size, or for each number of ranks.
type curve map[int]float64

func (c curve) keys() []int { return slices.Sorted(maps.Keys(c)) }

func (c curve) at(key int) float64 {
	if value, ok := c[key]; ok {
		return value
	}
	return missing
}

// over divides c by d wherever both have a figure.
func (c curve) over(d curve) curve {
	ratio := curve{}
	for key, value := range c {
		if divisor, ok := d[key]; ok {
			ratio[key] = value / divisor
		}
	}
	return ratio
}

func median(rounds []curve) curve {
	values := map[int][]float64{}
	for _, round := range rounds {
		for key, value := range round {
			values[key] = append(values[key], value)
		}
	}
	middle := curve{}
	for key := range values {
		middle[key] = harness.Median(values[key])
	}
	return middle
}

// pairedRatio divides round by round and takes the median. A virtual machine's
// speed jumps when its cores are moved, and a ratio of medians could set one
// side's fast spell against the other's slow one.
func pairedRatio(dividends, divisors []curve) curve {
	ratios := make([]curve, min(len(dividends), len(divisors)))
	for i := range ratios {
		ratios[i] = dividends[i].over(divisors[i])
	}
	return median(ratios)
}

// from drops the keys below least.
func (c curve) from(least int) curve {
	rest := maps.Clone(c)
	maps.DeleteFunc(rest, func(key int, _ float64) bool { return key < least })
	return rest
}

func (c curve) geometricMean() float64 {
	sum := 0.0
	for _, key := range c.keys() {
		sum += math.Log(c[key])
	}
	return math.Exp(sum / float64(len(c)))
}

func (c curve) lowest() (key int, value float64) {
	value = missing
	for i, k := range c.keys() {
		if i == 0 || c[k] < value {
			key, value = k, c[k]
		}
	}
	return key, value
}
