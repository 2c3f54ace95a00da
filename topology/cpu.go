package topology

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A CPU is one hardware thread.
type CPU struct {
	ID     int `json:"id"`
	Core   int `json:"core"` // the lowest ID among the threads of its core
	Socket int `json:"socket"`
	Node   int `json:"numa_node"`
}

// AllowedCPUs returns the IDs in this process's affinity mask, in rising order.
func AllowedCPUs() ([]int, error) {
	// The kernel refuses a mask shorter than its own, which unix.CPUSet can be.
	for words := 16; ; words *= 2 {
		mask := make([]uint64, words)
		_, _, errno := unix.RawSyscall(unix.SYS_SCHED_GETAFFINITY,
			uintptr(os.Getpid()), uintptr(8*words), uintptr(unsafe.Pointer(&mask[0])))
		if errors.Is(errno, unix.EINVAL) && words < 1<<12 {
			continue
		}
		if errno != 0 {
			return nil, fmt.Errorf("cannot read the CPU affinity mask: %w", errno)
		}
		var ids []int
		for id := range 64 * words {
			if mask[id/64]>>(id%64)&1 != 0 {
				ids = append(ids, id)
			}
		}
		return ids, nil
	}
}

func (s system) cpus() ([]CPU, error) {
	ids := parseList(attribute(s.path("sys/devices/system/cpu/online")))
	if len(ids) == 0 { // some sandboxes have no sysfs
		var err error
		if ids, err = AllowedCPUs(); err != nil {
			return nil, err
		}
	}
	nodeOf := make(map[int]int)
	for _, node := range s.nodes() {
		for _, id := range parseList(attribute(s.nodeDir(node), "cpulist")) {
			nodeOf[id] = node
		}
	}
	cpus := make([]CPU, len(ids))
	for i, id := range ids {
		dir := s.path("sys/devices/system/cpu", fmt.Sprint("cpu", id), "topology")
		threads := append(parseList(attribute(dir, "thread_siblings_list")), id)
		cpus[i] = CPU{ID: id, Core: slices.Min(threads), Socket: intAttribute(0, dir, "physical_package_id"), Node: nodeOf[id]}
	}
	return cpus, nil
}

func (s system) nodes() []int {
	return parseList(attribute(s.path("sys/devices/system/node/online")))
}

func (s system) nodeDir(node int) string {
	return s.path("sys/devices/system/node", fmt.Sprint("node", node))
}

func (s system) distances() map[[2]int]int {
	nodes := s.nodes()
	distances := make(map[[2]int]int)
	for _, from := range nodes {
		for i, field := range strings.Fields(attribute(s.nodeDir(from), "distance")) {
			if distance, err := strconv.Atoi(field); err == nil && i < len(nodes) {
				distances[[2]int{from, nodes[i]}] = distance
			}
		}
	}
	return distances
}

// describe looks up CPUs by ID. One that is not listed counts as a core of node 0.
func (h *Host) describe(ids []int) []CPU {
	cpus := make([]CPU, len(ids))
	for i, id := range ids {
		cpus[i] = CPU{ID: id, Core: id}
		if j, ok := slices.BinarySearchFunc(h.CPUs, id, func(cpu CPU, id int) int { return cmp.Compare(cpu.ID, id) }); ok {
			cpus[i] = h.CPUs[j]
		}
	}
	return cpus
}
