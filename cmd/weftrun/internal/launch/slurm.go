package launch

import (
	"debug/elf"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/weft-hpc/weft/internal/pmix"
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
	srun, err := exec.LookPath("srun")
	if err != nil {
		return &Failure{statusNotFound, "cannot hand the job to Slurm, since srun is not on PATH; " +
			"to start the ranks without it, add --launcher local or --launcher ssh"}
	}
	args, err := j.srunArguments(os.Getenv("SLURM_STEP_ID") != "")
	if err != nil {
		return err
	}
	if err := adoptEnvironment(j.Environment); err != nil {
		return err
	}
	args = append([]string{"srun", "--mpi=" + j.slurmProtocol(srun)}, args...)
	return cannotRun(srun, syscall.Exec(srun, args, os.Environ()))
}

// slurmProtocol prefers PMIx, since Slurm serves PMI-1 from one thread a node.
func (j Job) slurmProtocol(srun string) string {
	if asked := os.Getenv("SLURM_MPI_TYPE"); strings.HasPrefix(asked, "pmi") {
		return asked
	}
	// Some versions list on standard error, and some exit with 1.
	plugins, _ := exec.Command(srun, "--mpi=list").CombinedOutput()
	if slices.Contains(strings.Fields(string(plugins)), "pmix") && pmix.Available() && !slices.ContainsFunc(j.Command, linksMPICH) {
		return "pmix"
	}
	return "pmi2"
}

// linksMPICH reports whether a word of the command is a program of MPICH's family,
// each of whose ranks would run as a job of one under PMIx.
func linksMPICH(word string) bool {
	path, err := exec.LookPath(word)
	if err != nil {
		return false
	}
	program, err := elf.Open(path)
	if err != nil {
		return false
	}
	defer program.Close()
	libraries, _ := program.ImportedLibraries()
	return slices.ContainsFunc(libraries, func(name string) bool {
		return strings.HasPrefix(name, "libmpich") || strings.HasPrefix(name, "libmpi") && strings.HasSuffix(name, ".so.12")
	})
}

func (j Job) srunArguments(insideStep bool) ([]string, error) {
	args := []string{"--kill-on-bad-exit=1", "--export=ALL", "--input=0"}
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
