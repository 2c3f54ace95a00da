package topology

import (
	"cmp"
	"slices"
)

// ShareCPUs divides cpus among a number of ranks, and returns the CPUs of each
// in rising order. No CPU is given twice and none is left over. It returns nil
// if there are more ranks than CPUs, in which case ranks are best left unbound.
//
// Ranks get whole cores while there are enough. With at least as many ranks as
// NUMA nodes each stays within a node; with fewer, each gets whole nodes.
// Consecutive ranks are neighbours.
func (h *Host) ShareCPUs(cpus []int, ranks int) [][]int {
	threads := h.describe(cpus)
	slices.SortFunc(threads, func(a, b CPU) int { return cmp.Or(a.Node-b.Node, a.Core-b.Core, a.ID-b.ID) })
	threads = slices.Compact(threads)
	if ranks < 1 || ranks > len(threads) {
		return nil
	}
	shares := make([][]int, 0, ranks)
	for _, share := range divide(threads, ranks, byNode, byCore, byThread) {
		ids := make([]int, len(share))
		for i, cpu := range share {
			ids[i] = cpu.ID
		}
		slices.Sort(ids)
		shares = append(shares, ids)
	}
	return shares
}

// A level of the hierarchy names the unit that a CPU belongs to.
type level func(CPU) int

func byNode(cpu CPU) int   { return cpu.Node }
func byCore(cpu CPU) int   { return cpu.Core }
func byThread(cpu CPU) int { return cpu.ID }

// divide hands out whole units of the first level if there are enough, and
// otherwise gives each unit some ranks and divides it at the next level.
func divide(cpus []CPU, ranks int, levels ...level) [][]CPU {
	units := split(cpus, levels[0])
	var shares [][]CPU
	if ranks <= len(units) {
		for rank := range ranks {
			shares = append(shares, slices.Concat(units[rank*len(units)/ranks:(rank+1)*len(units)/ranks]...))
		}
		return shares
	}
	for i, count := range apportion(units, ranks) {
		shares = append(shares, divide(units[i], count, levels[1:]...)...)
	}
	return shares
}

// apportion gives every unit one rank, and each further rank to the unit that
// can offer it the largest part of a core.
func apportion(units [][]CPU, ranks int) []int {
	counts := slices.Repeat([]int{1}, len(units))
	cores := make([]int, len(units))
	for i, unit := range units {
		cores[i] = len(split(unit, byCore))
	}
	for range ranks - len(units) {
		roomiest := -1
		for i, unit := range units {
			hasRoom := counts[i] < len(unit)
			if hasRoom && (roomiest < 0 || cores[i]*(counts[roomiest]+1) > cores[roomiest]*(counts[i]+1)) {
				roomiest = i
			}
		}
		counts[roomiest]++
	}
	return counts
}

// split cuts sorted CPUs into the units of a level.
func split(cpus []CPU, unitOf level) [][]CPU {
	var units [][]CPU
	for i, cpu := range cpus {
		if i == 0 || unitOf(cpu) != unitOf(cpus[i-1]) {
			units = append(units, nil)
		}
		units[len(units)-1] = append(units[len(units)-1], cpu)
	}
	return units
}
