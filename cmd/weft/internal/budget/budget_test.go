package budget

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/internal/fault"
	"github.com/weft-hpc/weft/internal/rig/testenv"
)

const mib = 1 << 20

func TestLimitsOfControlGroups(t *testing.T) {
	const v1 = "1 0 0:1 / /cg rw - cgroup cgroup rw,memory\n"
	const v2 = "1 0 0:1 / /cg rw - cgroup2 cgroup2 rw\n"
	for name, c := range map[string]struct {
		files map[string]string
		want  string // each limit's size and use
	}{
		"none": {map[string]string{"proc/self/mountinfo": v2, "proc/self/cgroup": "0::/job\n", "cg/job/memory.max": "max\n"}, ""},
		"v2, in the group above, with cached files": {map[string]string{
			"proc/self/mountinfo": v2, "proc/self/cgroup": "0::/job/step\n", "cg/job/step/memory.max": "max\n",
			"cg/job/memory.max": "1000\n", "cg/job/memory.current": "900\n", "cg/job/memory.stat": "anon 100\nactive_file 300\ninactive_file 450\n",
		}, "1000 150;"},
		"v2 with some swap": {map[string]string{
			"proc/meminfo": "SwapFree: 8 kB\n", "proc/self/mountinfo": v2, "proc/self/cgroup": "0::/\n",
			"cg/memory.max": "1000\n", "cg/memory.swap.max": "500\n", "cg/memory.swap.current": "100\n",
		}, "1400 0;"},
		"v1, where swap is barred": {map[string]string{
			"proc/meminfo": "SwapFree: 8 kB\n", "proc/self/mountinfo": v1, "proc/self/cgroup": "4:memory:/job\n0::/\n",
			"cg/memory.limit_in_bytes": "9223372036854771712\n", "cg/job/memory.limit_in_bytes": "1000\n", "cg/job/memory.usage_in_bytes": "700\n",
			"cg/job/memory.memsw.limit_in_bytes": "1000\n", "cg/job/memory.memsw.usage_in_bytes": "700\n",
			"cg/job/memory.stat": "inactive_file 1\ntotal_inactive_file 200\n",
		}, "1000 500;"},
		"the host": {map[string]string{"proc/meminfo": "MemTotal: 10 kB\nAnonPages: 2 kB\nShmem: 1 kB\nCached: 5 kB\n"}, "10240 3072;"},
	} {
		root := t.TempDir()
		for path, text := range c.files {
			path = filepath.Join(root, path)
			if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
				t.Fatal(err)
			}
			if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		got := ""
		for _, l := range readLimits(root) {
			if !l.ofMappings {
				got += fmt.Sprint(l.size, " ", l.used, ";")
			}
		}
		if got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestRanksThatShareALimitAreAddedUp(t *testing.T) {
	const ranks = 3
	err := collective.Loopback(testenv.Context(t), ranks, func(ctx context.Context, c *collective.Comm) error {
		b, err := New(ctx, c)
		if err != nil {
			return err
		}
		b.limits = func() []limit {
			return []limit{{name: "the test allows", remedy: "ask", size: 1000 * mib, used: 100 * mib}}
		}
		if err := b.Reserve(ctx, Need{Mapped: 5000 * mib, Resident: 250 * mib}, Bytes(9000*mib)); err != nil {
			t.Errorf("what fits was refused: %v", err)
		}
		const want = "out of memory: this needs about 1042 MiB or more, and the test allows 1000 MiB; ask"
		if err := b.Reserve(ctx, Bytes(c.Rank()*300*mib), Bytes(10*mib)); !fault.IsAgreed(err) || err.Error() != want {
			t.Errorf("rank %d: got %v", c.Rank(), err)
		}
		if err := b.CheckAlone(300 * mib); err != nil {
			t.Errorf("what fits alone was refused: %v", err)
		}
		if err := b.Check(Bytes(300*mib), Need{}); err == nil || !strings.Contains(err.Error(), "1012 MiB") {
			t.Errorf("got %v", err)
		}
		return c.Barrier(ctx)
	})
	if err != nil {
		t.Fatal(err)
	}
}
