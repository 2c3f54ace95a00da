package harness

import (
	"context"
	"fmt"
	"os"
	"runtime/debug"
	"strings"

	"github.com/weft-hpc/weft/collective"
)

// procBytes reads a line such as "VmHWM: 123 kB" from a file in /proc.
func procBytes(path, field string) (int, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(text), field+":")
	var kib int
	if _, err := fmt.Sscan(rest, &kib); err != nil {
		return 0, fmt.Errorf("reading %s from %s: %w", field, path, err)
	}
	return kib << 10, nil
}

// AvailableMemory returns the bytes that this host can give without swapping.
func AvailableMemory() (int, error) { return procBytes("/proc/meminfo", "MemAvailable") }

func sharesProcess(c *collective.Comm) bool { return c.Transport() == "loopback" }

// checkFits refuses, on every rank, a benchmark that the kernel would kill.
func checkFits(ctx context.Context, c *collective.Comm, bytesPerRank int) error {
	need := 0.0
	for rank := range c.Size() {
		if c.Host(rank) == c.Host(c.Rank()) || sharesProcess(c) {
			need += float64(bytesPerRank)
		}
	}
	if available, err := AvailableMemory(); err != nil || need <= float64(available) {
		need = 0
	}
	unmet, err := largest(ctx, c, need)
	if err == nil && unmet[0] > 0 {
		err = fmt.Errorf("the benchmark needs %.1f GiB on one host, which has less available; choose a smaller size", unmet[0]/(1<<30))
	}
	return err
}

// peakMemory returns the most that this process has had resident. A page that
// several ranks map is shared out among them.
func peakMemory() (int, error) {
	peak, err := procBytes("/proc/self/status", "VmHWM")
	if err != nil {
		return 0, err
	}
	resident, err := procBytes("/proc/self/smaps_rollup", "Rss")
	if err != nil {
		return 0, err
	}
	share, err := procBytes("/proc/self/smaps_rollup", "Pss")
	return peak - (resident - share), err
}

// resetPeakMemory forgets garbage and earlier peaks, and returns what is left.
func resetPeakMemory() (int, error) {
	debug.FreeOSMemory()
	if err := os.WriteFile("/proc/self/clear_refs", []byte("5"), 0); err != nil {
		return 0, err
	}
	return peakMemory()
}

// A gauge finds how much memory transposes need beyond their input and output.
type gauge struct {
	works        bool
	idle         int // resident without any matrix
	pair, matrix int // the largest input with its output, and the largest of either
}

func newGauge(c *collective.Comm, inputBytes int) *gauge {
	if sharesProcess(c) {
		return &gauge{}
	}
	resident, err := resetPeakMemory()
	return &gauge{works: err == nil, idle: resident - inputBytes}
}

func (g *gauge) hold(input, output int) {
	g.pair, g.matrix = max(g.pair, input+output), max(g.matrix, input, output)
}

// read is a collective call. It returns nil if any rank could not measure.
func (g *gauge) read(ctx context.Context, c *collective.Comm) (*Memory, error) {
	peak, failed := 0, 1.0
	if g.works {
		var err error
		if peak, err = peakMemory(); err == nil {
			failed = 0
		}
	}
	extra := float64(max(peak-g.idle-g.pair, 0)) / float64(max(g.matrix, 1))
	most, err := largest(ctx, c, failed, float64(peak), extra)
	if err != nil || most[0] > 0 {
		return nil, err
	}
	return &Memory{PeakBytes: int(most[1]), Extra: most[2]}, nil
}
