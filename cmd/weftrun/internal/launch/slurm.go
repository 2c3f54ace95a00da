package launch

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
)

// inAllocation is true in a batch script and in an interactive shell. It is
// false in one of a step's several tasks, or in a rank, whose share is its own host.
func inAllocation(getenv func(string) string) bool {
	above1 := func(name string) bool {
		n, _ := strconv.Atoi(getenv(name))
		return n > 1
	}
	return getenv("SLURM_JOB_ID") != "" && !above1("SLURM_STEP_NUM_TASKS") && !above1("PMI_SIZE") && !above1("OMPI_COMM_WORLD_SIZE")
}

// handOver replaces this process with srun, so that Slurm sees, confines and accounts for the ranks.
func (j Job) handOver() error {
	args, err := j.srunArguments(os.Getenv("SLURM_STEP_ID") != "")
	if err != nil {
		return err
	}
	srun, err := exec.LookPath("srun")
	if err != nil {
		return &Failure{statusNotFound, "cannot hand the job to Slurm, since srun is not on PATH; " +
			"to start the ranks without it, add --launcher local or --launcher ssh"}
	}
	if err := adoptEnvironment(j.Environment); err != nil {
		return err
	}
	return cannotRun(srun, syscall.Exec(srun, args, os.Environ()))
}

func (j Job) srunArguments(insideStep bool) ([]string, error) {
	args := []string{"srun", "--mpi=pmi2", "--kill-on-bad-exit=1", "--export=ALL", "--input=0"}
	if insideStep {
		args = append(args, "--overlap") // the shell's own step holds the cores
	}
	if !j.Bind {
		args = append(args, "--cpu-bind=none")
	}
	ranks := j.Ranks
	if j.Hosts != nil {
		placed, err := place(j.Hosts, j.Ranks, j.RanksPerHost)
		if err != nil {
			return nil, err
		}
		var nodes []string
		for _, h := range placed {
			nodes = append(nodes, slices.Repeat([]string{h.Name}, h.Slots)...)
		}
		args, ranks = append(args, "--distribution=arbitrary", "--nodelist="+strings.Join(nodes, ",")), len(nodes)
	} else if j.RanksPerHost > 0 {
		args = append(args, fmt.Sprint("--ntasks-per-node=", j.RanksPerHost))
		// Srun would otherwise take the allocation's count of tasks, and of nodes.
		if nodes, _ := strconv.Atoi(os.Getenv("SLURM_JOB_NUM_NODES")); ranks == 0 {
			ranks = nodes * j.RanksPerHost
		} else {
			args = append(args, fmt.Sprint("--nodes=", (ranks+j.RanksPerHost-1)/j.RanksPerHost))
		}
	}
	if ranks > 0 {
		args = append(args, fmt.Sprint("--ntasks=", ranks))
	}
	return append(args, j.Command...), checkSize(ranks)
}
