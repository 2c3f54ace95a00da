package bootstrap

import (
	"fmt"
	"strconv"

	"golang.org/x/sys/unix"
)

// JoinedVariable is set by a process that has joined, to the identity of its
// connection. Its children inherit the launcher's variables too, and would
// otherwise take its place in the job.
const JoinedVariable = "WEFTRUN_JOINED"

type protocol int

const (
	noLauncher protocol = iota
	pmi1
	pmixLibrary
)

// A launcher is what the environment says of who started this process.
type launcher struct {
	protocol       protocol
	rank, size, fd int    // size and fd are PMI-1's
	identity       string // tells this connection from that to any other launcher
}

type environment func(name string) string

// number is the variable's value, or -1 if it holds no count.
func (env environment) number(name string) int {
	n, err := strconv.ParseUint(env(name), 10, 31)
	if err != nil {
		return -1
	}
	return int(n)
}

// detect chooses a protocol. Launchers nest (mpiexec starts its daemons with
// srun), so the variables of an outer one may be present too.
func detect(env environment) (launcher, error) {
	hasPMIx := env("PMIX_NAMESPACE") != "" && env("PMIX_RANK") != ""
	if env("PMI_FD") != "" && env("PMI_SIZE") != "1" {
		// Mpirun's daemons pass on srun's PMI_FD, but not the socket.
		if found, err := detectPMI(env); err == nil || !hasPMIx {
			return found, err
		}
	}
	switch {
	case hasPMIx:
		identity := "pmix:" + env("PMIX_NAMESPACE") + ":" + env("PMIX_RANK")
		if env(JoinedVariable) == identity {
			return launcher{}, nil
		}
		return launcher{protocol: pmixLibrary, rank: env.number("PMIX_RANK"), identity: identity}, nil
	case env("PMI_FD") != "":
		return launcher{}, nil
	}
	return launcher{}, refuseMuteLauncher(env)
}

func detectPMI(env environment) (launcher, error) {
	found := launcher{protocol: pmi1, rank: env.number("PMI_RANK"), size: env.number("PMI_SIZE"), fd: env.number("PMI_FD")}
	if found.fd < 0 || found.rank < 0 || found.rank >= found.size {
		return launcher{}, fmt.Errorf("the launcher's variables make no sense: PMI_FD=%q PMI_RANK=%q PMI_SIZE=%q; "+
			"unset them to run as a job of one rank", env("PMI_FD"), env("PMI_RANK"), env("PMI_SIZE"))
	}
	found.identity = socketIdentity(found.fd)
	if joined := env(JoinedVariable); joined != "" && (found.identity == "" || found.identity == joined) {
		return launcher{}, nil
	}
	if found.identity == "" {
		return launcher{}, fmt.Errorf("started as rank %d of %d, but the launcher's socket (PMI_FD=%d) is not open here: "+
			"a wrapper must pass that descriptor on (in Python, close_fds=False); "+
			`to run this program apart from the job, start it with "weftrun -n 1"`, found.rank, found.size, found.fd)
	}
	return found, nil
}

// socketIdentity is empty unless fd is an inherited, connected socket. One that
// is close-on-exec was not inherited: this process opened it for something else.
func socketIdentity(fd int) string {
	var stat unix.Stat_t
	if _, err := unix.Getpeername(fd); err != nil || unix.Fstat(fd, &stat) != nil {
		return ""
	}
	if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); err != nil || flags&unix.FD_CLOEXEC != 0 {
		return ""
	}
	return fmt.Sprintf("pmi:%d", stat.Ino)
}

// refuseMuteLauncher fails if this is one of several processes that have no way
// to meet. Each running as a job of one would overwrite the others' results.
func refuseMuteLauncher(env environment) error {
	if env("PMI_PORT") != "" {
		return fmt.Errorf("the launcher offers PMI only on a port (PMI_PORT=%s), which Weft does not use; "+
			"start the job with weftrun, or with mpiexec without -pmi-port", env("PMI_PORT"))
	}
	// Only srun sets this one. SLURM_NTASKS is also set in a batch script, which runs once.
	if tasks := env.number("SLURM_STEP_NUM_TASKS"); tasks > 1 && env.number("SLURM_STEP_ID") >= 0 {
		return fmt.Errorf("srun started %d tasks with no way to find each other; add --mpi=pmi2 (or --mpi=pmix) to srun", tasks)
	}
	for _, name := range []string{"PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "MPIRUN_NPROCS"} {
		if env.number(name) > 1 {
			return fmt.Errorf("%s=%s says that this is one of several ranks, but the launcher offers neither PMI_FD nor PMIx; "+
				"start the job with weftrun, mpiexec, mpirun or srun --mpi=pmi2", name, env(name))
		}
	}
	return nil
}
