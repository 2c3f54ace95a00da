package topology

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
)

func TestAllowedCPUs(t *testing.T) {
	cpus, err := AllowedCPUs()
	if err != nil || len(cpus) != runtime.NumCPU() || !slices.IsSorted(cpus) {
		t.Errorf("got %v, %v; the runtime counts %d", cpus, err, runtime.NumCPU())
	}
}

func TestShareCPUs(t *testing.T) {
	host := twoSockets(t).host()
	for _, test := range []struct {
		cpus  string
		ranks int
		want  string
	}{
		{"0-15", 2, "[[0 1 2 3 8 9 10 11] [4 5 6 7 12 13 14 15]]"},
		{"0-15", 3, "[[0 1 8 9] [2 3 10 11] [4 5 6 7 12 13 14 15]]"},
		{"0-15", 8, "[[0 8] [1 9] [2 10] [3 11] [4 12] [5 13] [6 14] [7 15]]"},
		{"0,1,8,9", 3, "[[0] [8] [1 9]]"},
		{"3-7", 5, "[[3] [4] [5] [6] [7]]"},
		{"0-1", 3, "[]"},
		{"0-1", 0, "[]"},
	} {
		if got := fmt.Sprint(host.ShareCPUs(parseList(test.cpus), test.ranks)); got != test.want {
			t.Errorf("%d ranks on %s: %s, want %s", test.ranks, test.cpus, got, test.want)
		}
	}
}

func TestShareCPUsOnAnyMask(t *testing.T) {
	tr := newTree(t)
	tr.addCPUs(4, 3)
	host := tr.host()
	units := func(cpus []int, unitOf level) int {
		seen := make(map[int]bool)
		for _, id := range cpus {
			seen[unitOf(host.CPUs[id])] = true
		}
		return len(seen)
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		cpus := random.Perm(24)[:1+random.IntN(24)]
		ranks := 1 + random.IntN(len(cpus))
		shares := host.ShareCPUs(cpus, ranks)
		fail := func(why string) { t.Fatalf("%d ranks on %v: %s: %v", ranks, cpus, why, shares) }

		if len(shares) != ranks || !slices.Equal(slices.Sorted(slices.Values(slices.Concat(shares...))), slices.Sorted(slices.Values(cpus))) {
			fail("not a partition")
		}
		cores := 0
		for _, share := range shares {
			cores += units(share, byCore)
			if len(share) == 0 || ranks >= units(cpus, byNode) && units(share, byNode) > 1 {
				fail("a share is empty or spans nodes")
			}
		}
		if ranks <= units(cpus, byCore) && cores != units(cpus, byCore) {
			fail("a core is split needlessly")
		}
	}
}

func TestCPUQuota(t *testing.T) {
	const (
		v2 = "30 24 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw"
		v1 = "31 24 0:27 / /cg/cpuset rw - cgroup cgroup rw,cpuset\n32 24 0:28 /docker/a /cg/cpu rw - cgroup cgroup rw,cpu,cpuacct"
	)
	for _, test := range []struct {
		name, mounts, groups string
		files                map[string]string
		want                 int // 0: no limit
	}{
		{"no cgroups", "", "", nil, 0},
		{"v2 without a limit", v2, "0::/job", map[string]string{"sys/fs/cgroup/job/cpu.max": "max 100000"}, 0},
		{"v2 in a container", v2, "0::/", map[string]string{"sys/fs/cgroup/cpu.max": "250000 100000"}, 2},
		{"v2 under a tighter parent", v2, "0::/job/step", map[string]string{
			"sys/fs/cgroup/job/step/cpu.max": "800000 100000", "sys/fs/cgroup/job/cpu.max": "300000 100000"}, 3},
		{"v1 in a container", v1, "3:cpuset:/\n2:cpu,cpuacct:/docker/a", map[string]string{
			"cg/cpu/cpu.cfs_quota_us": "50000", "cg/cpu/cpu.cfs_period_us": "100000"}, 1},
		{"v1 without a limit", v1, "2:cpu,cpuacct:/docker/a", map[string]string{
			"cg/cpu/cpu.cfs_quota_us": "-1", "cg/cpu/cpu.cfs_period_us": "100000"}, 0},
	} {
		t.Run(test.name, func(t *testing.T) {
			tr := newTree(t)
			tr.write("proc/self/mountinfo", test.mounts)
			tr.write("proc/self/cgroup", test.groups)
			for path, value := range test.files {
				tr.write(path, value)
			}
			if cores, limited := tr.cpuQuota(); cores != test.want || limited != (test.want > 0) {
				t.Errorf("got %d, %t; want %d", cores, limited, test.want)
			}
		})
	}
}
