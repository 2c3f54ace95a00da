package main

import (
	"fmt"
	"os"
	"runtime"
	"strings"

	"github.com/weft-hpc/weft/bench/internal/report"
)

// A placement says where a job's ranks run. Each host takes an equal share of
// consecutive ranks.
type placement struct {
	ranks   int
	hosts   []string // none means this one
	crowded bool     // more ranks than cores: no binding, and Open MPI yields
}

func (c *comparison) place(ranks int) placement {
	return placement{ranks, c.hosts[:min(ranks, len(c.hosts))], len(c.hosts) == 0 && ranks > runtime.NumCPU()}
}

func (p placement) perHost() int {
	hosts := max(len(p.hosts), 1)
	return (p.ranks + hosts - 1) / hosts
}

// slots returns the hosts as "a:2,b:2".
func (p placement) slots() string {
	suffix := fmt.Sprint(":", p.perHost())
	return strings.Join(p.hosts, suffix+",") + suffix
}

// launcher returns the command that puts each of a host's ranks on the next core.
func (m *mpi) launcher(p placement) []string {
	args := words(m.mpiexec, "-n", p.ranks)
	binding := "core"
	if p.crowded {
		binding = "none"
	}
	if m.name != report.OpenMPI {
		if len(p.hosts) > 0 {
			args = append(args, "-hosts", p.slots())
		}
		// MVAPICH2 would otherwise bind by rules of its own.
		return append(args, "-bind-to", binding, "-genv", "MV2_ENABLE_AFFINITY", "0")
	}
	if len(p.hosts) > 0 {
		args = append(args, "--host", p.slots())
	}
	if os.Geteuid() == 0 {
		args = append(args, "--allow-run-as-root")
	}
	if p.crowded {
		return append(args, "--bind-to", binding, "--oversubscribe", "--mca", "mpi_yield_when_idle", "1")
	}
	return append(args, "--bind-to", binding, "--map-by", "core")
}

// weftLauncher borrows the first MPI's, so that Weft is bound as the MPI is.
func (c *comparison) weftLauncher(p placement) []string {
	if len(c.mpis) > 0 && !p.crowded {
		return c.mpis[0].launcher(p)
	}
	args := words(c.weftrun, "-n", p.ranks)
	if len(p.hosts) > 0 {
		args = append(args, "--hosts", p.slots())
	}
	return args
}
