package budget

import (
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/internal/cgroup"
)

// A limit bounds the mappings of one process, or the resident memory of all the
// ranks of a host.
type limit struct {
	name, remedy string
	size, used   int
	ofMappings   bool
	granule      int // the step in which use grows
}

// margin is for what no step declares: stacks, messages and small buffers.
func (l limit) margin(ranks int) int {
	const perRank = 4 << 20
	return l.granule + ranks*perRank
}

// readLimits reads the files of the kernel below root.
func readLimits(root string) []limit {
	host := readTable(root, "proc/meminfo")
	limits := append(processLimits(root), groupLimits(root, host["SwapFree"])...)
	if total := host["MemTotal"]; total > 0 {
		// MemAvailable would be too strict: it leaves out caches that can shrink, such as that of ZFS.
		limits = append(limits, limit{
			name: "the host has", remedy: "run it on more hosts, or on a larger one",
			size: total + host["SwapTotal"], used: host["AnonPages"] + host["Shmem"] + host["SwapTotal"] - host["SwapFree"],
		})
	}
	return limits
}

func processLimits(root string) (limits []limit) {
	const heapArena, heapChunk = 64 << 20, 4 << 20 // Go reserves by the first, and maps by the second
	status := readTable(root, "proc/self/status")
	for resource, l := range []limit{
		unix.RLIMIT_AS:   {name: "ulimit -v allows", used: status["VmSize"], granule: heapArena + 4*heapChunk},
		unix.RLIMIT_DATA: {name: "ulimit -d allows", used: status["VmData"], granule: 4 * heapChunk},
	} {
		var set unix.Rlimit
		if l.name != "" && unix.Getrlimit(resource, &set) == nil && set.Cur < math.MaxInt {
			l.size, l.ofMappings, l.remedy = int(set.Cur), true, "raise the limit, or share the work among more ranks under weftrun"
			limits = append(limits, l)
		}
	}
	return limits
}

// groupLimits counts neither cached files as used, nor swap as out of reach.
func groupLimits(root string, freeSwap int) (limits []limit) {
	for _, dir := range cgroup.Dirs(root, "memory") {
		number := func(name string, otherwise int) int {
			text, _ := os.ReadFile(filepath.Join(dir, name))
			if n, err := strconv.Atoi(strings.TrimSpace(string(text))); err == nil {
				return n
			}
			return otherwise // the file is missing, or says "max"
		}
		const none = 1 << 60
		prefix, size, used := "", number("memory.max", none), number("memory.current", 0)
		swap := number("memory.swap.max", none) - number("memory.swap.current", 0)
		if size >= none { // v1
			prefix, size, used = "total_", number("memory.limit_in_bytes", none), number("memory.usage_in_bytes", 0)
			swap = number("memory.memsw.limit_in_bytes", none) - number("memory.memsw.usage_in_bytes", 0) - (size - used)
		}
		if size >= none {
			continue
		}
		stat := readTable(dir, "memory.stat")
		limits = append(limits, limit{
			name: "the control group allows", remedy: "raise the limit (--mem under Slurm, --memory under Docker), or run it on more hosts",
			size: size + max(min(swap, freeSwap), 0), used: used - stat[prefix+"active_file"] - stat[prefix+"inactive_file"],
			granule: 8 << 20, // a few huge pages
		})
	}
	return limits
}

// readTable reads lines such as "anon 4096" and "VmSize: 4 kB" as bytes by name.
func readTable(dir, name string) map[string]int {
	text, _ := os.ReadFile(filepath.Join(dir, name)) // what cannot be read sets no limit
	table := map[string]int{}
	for line := range strings.Lines(string(text)) {
		if words := strings.Fields(line); len(words) >= 2 {
			n, _ := strconv.Atoi(words[1])
			if words[len(words)-1] == "kB" {
				n <<= 10
			}
			table[strings.TrimSuffix(words[0], ":")] = n
		}
	}
	return table
}
