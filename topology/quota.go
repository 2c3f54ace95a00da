package topology

import (
	"fmt"

	"github.com/weft-hpc/weft/internal/cgroup"
)

// CPUQuota returns how many cores' worth of time this process's control group
// may use, if it is limited. It reads cgroup v1 and v2, heeds the tightest of
// the enclosing groups, and rounds down, though never to zero: ranks that spin
// on a fraction of a core are throttled.
func CPUQuota() (cores int, limited bool) { return thisSystem.cpuQuota() }

func (s system) cpuQuota() (cores int, limited bool) {
	for _, dir := range cgroup.Dirs(s.path(), "cpu") {
		quota := intAttribute(-1, dir, "cpu.cfs_quota_us")
		period := intAttribute(0, dir, "cpu.cfs_period_us")
		if period == 0 { // v2, where no limit is "max 100000" and fails to scan
			_, _ = fmt.Sscan(attribute(dir, "cpu.max"), &quota, &period)
		}
		if quota <= 0 || period <= 0 {
			continue
		}
		if allowed := max(1, quota/period); !limited || allowed < cores {
			cores, limited = allowed, true
		}
	}
	return cores, limited
}
