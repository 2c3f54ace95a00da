package topology

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
)

// CPUQuota returns how many cores' worth of time this process's control group
// may use, if it is limited. It reads cgroup v1 and v2, heeds the tightest of
// the enclosing groups, and rounds down, though never to zero: ranks that spin
// on a fraction of a core are throttled.
func CPUQuota() (cores int, limited bool) { return thisSystem.cpuQuota() }

func (s system) cpuQuota() (cores int, limited bool) {
	for _, dir := range s.cpuGroups() {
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

// cpuGroups returns the directories of this process's group and of all visible
// groups above it, in each hierarchy that may hold the CPU controller.
func (s system) cpuGroups() []string {
	hasCPU := func(list string) bool { return slices.Contains(strings.Split(list, ","), "cpu") }

	groupIn := make(map[string]string) // by file system type
	for line := range strings.SplitSeq(attribute(s.path("proc/self/cgroup")), "\n") {
		if fields := strings.SplitN(line, ":", 3); len(fields) == 3 && fields[1] == "" {
			groupIn["cgroup2"] = fields[2]
		} else if len(fields) == 3 && hasCPU(fields[1]) {
			groupIn["cgroup"] = fields[2]
		}
	}

	var dirs []string
	for line := range strings.SplitSeq(attribute(s.path("proc/self/mountinfo")), "\n") {
		before, after, _ := strings.Cut(line, " - ")
		mount, source := strings.Fields(before), strings.Fields(after)
		if len(mount) < 5 || len(source) < 3 {
			continue
		}
		mountRoot, mountPoint, fsType, options := mount[3], mount[4], source[0], source[2]
		group, ok := groupIn[fsType]
		if !ok || fsType == "cgroup" && !hasCPU(options) {
			continue
		}
		below, err := filepath.Rel(mountRoot, group)
		if err != nil || !filepath.IsLocal(below) {
			continue
		}
		for ; below != "."; below = filepath.Dir(below) {
			dirs = append(dirs, s.path(mountPoint, below))
		}
		dirs = append(dirs, s.path(mountPoint))
	}
	return dirs
}
