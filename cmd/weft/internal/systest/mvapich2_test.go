package systest

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	"github.com/weft-hpc/weft/internal/rig"
)

func TestScalePacketsBesideMVAPICH2(t *testing.T) {
	const few, more = 5, 20
	prefix, program := rig.MVAPICH2(t), filepath.Join(t.TempDir(), "alltoalls")
	run(t, nil, prefix+"/bin/mpicc", "-Wall", "-Wextra", "-Werror", "-o", program, "testdata/alltoalls.c")
	c := bootCluster(t)
	// The difference between two jobs leaves out their start-up.
	packetsOf := func(calls int) int {
		sent := c.count(t, "sent_pkts")
		c.launch(t, 6, slices.Concat([]string{"env", "MV2_ENABLE_AFFINITY=0"}, rig.MVAPICH2Settings, []string{program, fmt.Sprint(calls)})...).succeed(t)
		return sent()[0]
	}
	theirs := packetsOf(few+more) - packetsOf(few)
	cost := costs(t, c.place(0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1), "alltoalls", more, 8)[0]
	ours := cost.rail0 + cost.rail1
	t.Logf("packets from a host for each call: Weft %.1f, MVAPICH2 %.1f", float64(ours)/more, float64(theirs)/more)
	if ours < more || ours > theirs {
		t.Error("want at least one, and no more than MVAPICH2")
	}
}
