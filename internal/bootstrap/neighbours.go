package bootstrap

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/weft-hpc/weft/internal/proctree"
)

const neighbourInterval = time.Second

// A daemon is the launcher's process on this host, whose children are the ranks.
type daemon struct {
	pid, ranks   int
	rankVariable string
	rankNames    []string // if the launcher tells
}

// watchNeighbours returns an error once a rank on this host has exited, and
// nil when ctx ends. Where /proc does not show the ranks, it only waits.
func watchNeighbours(ctx context.Context, size int) error {
	ticker := time.NewTicker(neighbourInterval)
	defer ticker.Stop()
	// It takes three sightings: a neighbour may have been released from this
	// same wait, and be done, just before this rank is.
	for sightings := 0; ; {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
		d, ok := findDaemon(os.Getenv)
		if !ok {
			continue
		}
		alive := proctree.Children(d.pid)
		if len(alive) >= d.ranks {
			sightings = 0
		} else if sightings++; sightings == 3 {
			return fmt.Errorf("%s exited before the job had started", d.nameMissing(alive, size))
		}
	}
}

// findDaemon looks among this process's ancestors, since wrappers may lie between.
func findDaemon(env environment) (daemon, bool) {
	for pid := os.Getppid(); pid > 0; {
		p, err := proctree.Find(pid)
		if err != nil {
			break
		}
		switch p.Name {
		case "hydra_pmi_proxy":
			return daemon{pid: pid, ranks: env.number("MPI_LOCALNRANKS"), rankVariable: "PMI_RANK"}, true
		case "mpirun", "mpiexec", "mpirun.openmpi", "mpiexec.openmpi", "orterun", "orted", "prterun", "prted":
			return daemon{pid: pid, ranks: env.number("OMPI_COMM_WORLD_LOCAL_SIZE"), rankVariable: "PMIX_RANK"}, true
		case "slurmstepd":
			names := strings.Split(env("SLURM_GTIDS"), ",")
			return daemon{pid: pid, ranks: len(names), rankVariable: "SLURM_PROCID", rankNames: names}, true
		}
		pid = p.Parent
	}
	return daemon{}, false
}

func (d daemon) nameMissing(alive []proctree.Process, size int) string {
	missing := d.rankNames
	if missing == nil && d.ranks == size {
		for rank := range size {
			missing = append(missing, strconv.Itoa(rank))
		}
	}
	for _, p := range alive {
		rank := p.Getenv(d.rankVariable)
		missing = slices.DeleteFunc(missing, func(name string) bool { return name == rank })
	}
	host, _ := os.Hostname()
	if len(missing) != d.ranks-len(alive) {
		return "a rank on " + host
	}
	return "rank " + missing[0] + " on " + host
}
