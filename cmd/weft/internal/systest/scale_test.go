package systest

import (
	"flag"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/internal/rig/testenv"
)

var scale = flag.Bool("scale", false, "run the tests of scale, which need 13 GiB of memory")

const ownBufferLimit = 64 << 20

func needScale(t *testing.T) {
	if !*scale {
		t.Skip(`runs under "make test-scale"`)
	}
}

func TestScaleBlockOver4GiB(t *testing.T) {
	needScale(t)
	for _, memory := range []string{"-alloc=false", "-alloc", "-register"} { // rings, a mapping, process_vm_readv
		t.Run(memory, func(t *testing.T) {
			onHost(t, 2).start(t, fmt.Sprint(memory, " -block ", int64(4<<30+4104), " one-way")).succeed(t)
		})
	}
}

// runWithin12GiB runs a command that must succeed within 12 GiB.
func runWithin12GiB(t *testing.T, program string, args ...string) string {
	t.Helper()
	cmd := hostCommand(t, append([]string{program}, args...)...)
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v:\n%.2000s", err, output)
	}
	peak := cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss << 10
	t.Logf("peak memory: %d MiB", peak>>20)
	if peak > 12<<30 {
		t.Error("that is over 12 GiB")
	}
	return string(output)
}

func checkOwnBuffers(t *testing.T, output string, ranks int) {
	t.Helper()
	sizes := counters(t, output, "buffers")
	t.Logf("a rank's own buffers: %d KiB", slices.Max(sizes)>>10)
	if len(sizes) != ranks || slices.Min(sizes) == 0 || slices.Max(sizes) >= ownBufferLimit {
		t.Errorf("%d of %d ranks finished, with buffers of %d to %d bytes", len(sizes), ranks, slices.Min(sizes), slices.Max(sizes))
	}
}

func TestScale1024LoopbackRanks(t *testing.T) {
	needScale(t)
	t.Run("exchange", func(t *testing.T) {
		output := runWithin12GiB(t, testenv.Build(t, "./rank"), strings.Fields("-loopback -size 1024 -block 64 -rounds 1 exchange")...)
		checkOwnBuffers(t, output, 1024)
	})
	t.Run("transpose", func(t *testing.T) {
		graph, out := loadMultigraphs(t)[0], filepath.Join(t.TempDir(), "out.txt")
		runWithin12GiB(t, testenv.Build(t, "cmd/weft"), "transpose", "--loopback", "1024", graph.path, out)
		graph.check(t, out)
	})
}

func TestScale64Processes(t *testing.T) {
	needScale(t)
	weft, weftrun := testenv.Build(t, "cmd/weft"), testenv.Build(t, "cmd/weftrun")
	t.Run("exchange", func(t *testing.T) {
		checkOwnBuffers(t, run(t, nil, weftrun, "-n", "64", testenv.Build(t, "./rank"), "-block", "262144", "-rounds", "5", "exchange"), 64)
	})
	t.Run("transpose", func(t *testing.T) {
		graph, out := loadMultigraphs(t)[0], filepath.Join(t.TempDir(), "out.txt")
		run(t, nil, weftrun, "-n", "64", weft, "transpose", graph.path, out)
		graph.check(t, out)
	})
	t.Run("killed rank", func(t *testing.T) { killLast(t, onHost(t, 64), hostBound, smallBlocks, waiting) })
}

func TestTooManyRanks(t *testing.T) {
	l := onHost(t, 1)
	size := fmt.Sprint("-size ", collective.MaxRanks+1)
	for _, args := range []string{size + " exchange", size + " -loopback exchange"} {
		l.start(t, args).failBy(t, time.Now().Add(hostBound), fmt.Sprint(collective.MaxRanks), fmt.Sprint(collective.MaxRanks+1))
	}
}
