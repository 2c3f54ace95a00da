package harness

import (
	"fmt"
	"strings"
)

// String returns a table in the style of the OSU benchmarks.
func (r *ExchangeResult) String() string {
	var b strings.Builder
	use := "untouched between calls"
	if r.Touch {
		use = "written and read in every call"
	}
	fmt.Fprintf(&b, "# Weft %s: ranks %d, transport %s, %s buffers, %s\n", r.Operation, r.Ranks, r.Transport, r.Buffers, use)
	fmt.Fprintf(&b, "# Median of %d batches on the slowest rank; results checked\n", Batches)
	fmt.Fprintf(&b, "%-12s%16s%18s%10s\n", "# Size", "Latency (us)", "Sent/rank (MB/s)", "Calls")
	for _, p := range r.Points {
		fmt.Fprintf(&b, "%-12d%16.2f%18.1f%10d\n", p.Bytes, p.MedianUS, float64(p.Bytes*(r.Ranks-1))/p.MedianUS, p.Calls)
	}
	return b.String()
}

// String returns a table in the style of the OSU benchmarks.
func (r *TransposeResult) String() string {
	var b strings.Builder
	peak, extra := "-", "-"
	if r.Memory != nil {
		peak, extra = fmt.Sprintf("%.1f", float64(r.Memory.PeakBytes)/1e6), fmt.Sprintf("%.2f", r.Memory.Extra)
	}
	fmt.Fprintf(&b, "# Weft transpose: ranks %d, transport %s, rows %d\n", r.Ranks, r.Transport, r.Rows)
	fmt.Fprintf(&b, "# %d in a row, barrier to barrier; results checked. Memory is per rank.\n", len(r.TimesMS))
	fmt.Fprintf(&b, "%-12s%13s%13s%13s%13s%14s\n", "# Workload", "Median (ms)", "First (ms)", "Matrix (MB)", "Peak (MB)", "Extra/matrix")
	fmt.Fprintf(&b, "%-12s%13.2f%13.2f%13.1f%13s%14s\n", r.Workload, r.MedianMS, r.TimesMS[0], float64(r.MatrixBytes)/1e6, peak, extra)
	return b.String()
}
