package harness

import (
	"context"
	"errors"
	"slices"

	"github.com/weft-hpc/weft/collective"
)

// ErrWrongResult is matched by the error of a run that failed its check.
var ErrWrongResult = errors.New("wrong result")

// Counts is what one call costs the rank that it costs most, from [collective.Stats].
type Counts struct {
	Messages      float64 `json:"messages"`
	Bytes         float64 `json:"bytes"`
	WorkRequests  float64 `json:"work_requests"`
	CopiedBytes   float64 `json:"copied_bytes"`
	Registrations float64 `json:"registrations"`
}

// A tally sums the growth of a communicator's counters over the timed calls.
type tally [5]float64

func (t *tally) add(before, after collective.Stats) {
	t[0] += float64(after.Messages - before.Messages)
	t[1] += float64(after.Bytes - before.Bytes)
	t[2] += float64(after.WorkRequests - before.WorkRequests)
	t[3] += float64(after.CopiedBytes - before.CopiedBytes)
	t[4] += float64(after.Registrations - before.Registrations)
}

func (t tally) perCall(ctx context.Context, c *collective.Comm, calls int) (Counts, error) {
	most, err := largest(ctx, c, t[:]...)
	for i := range most {
		most[i] /= float64(calls)
	}
	return Counts{most[0], most[1], most[2], most[3], most[4]}, err
}

// largest returns each value's maximum over the ranks.
func largest(ctx context.Context, c *collective.Comm, values ...float64) ([]float64, error) {
	most := make([]float64, len(values))
	return most, collective.Allreduce(ctx, c, values, most, collective.Max)
}

// Median returns the middle value, or the mean of the two in the middle. There
// must be at least one.
func Median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
