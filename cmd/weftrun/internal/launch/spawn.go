package launch

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/internal/bootstrap"
	"github.com/weft-hpc/weft/topology"
)

// adoptEnvironment makes this process's environment that of the ranks.
func adoptEnvironment(extra []string) error {
	for _, entry := range extra {
		name, value, _ := strings.Cut(entry, "=")
		if err := os.Setenv(name, value); err != nil {
			return fmt.Errorf("cannot set %q: %w", name, err)
		}
	}
	// Whichever launcher started weftrun itself is no business of these ranks.
	for _, entry := range os.Environ() {
		name, _, _ := strings.Cut(entry, "=")
		switch name {
		case "PMI_FD", "PMI_RANK", "PMI_SIZE", "PMI_PORT", "PMI_ID", "PMI_JOBID", "PMIX_RANK", "PMIX_NAMESPACE",
			"MPI_LOCALRANKID", "MPI_LOCALNRANKS", bootstrap.JoinedVariable:
			os.Unsetenv(name)
		}
	}
	return nil
}

func (a *agent) startRanks() *Failure {
	var shares [][]int
	if allowed, err := topology.AllowedCPUs(); err == nil && a.plan.Bind {
		shares = shareCores(allowed, a.plan.Ranks)
		defer bindThread(allowed)
	}
	for local := range a.plan.Ranks {
		if shares != nil {
			bindThread(shares[local]) // the rank inherits it, and so never runs elsewhere
		}
		if err := a.startRank(local); errors.Is(err, unix.EMFILE) || errors.Is(err, unix.EAGAIN) {
			return &Failure{statusFailed, fmt.Sprintf("cannot start more than %d ranks: %v; "+
				`raise "ulimit -n" (each rank takes 4) and "ulimit -u", or use more hosts`, local, err)}
		} else if err != nil {
			return cannotRun(a.plan.Command[0], err)
		}
	}
	go a.reportEnd()
	return nil
}

// shareCores returns nil if the ranks are better left unbound.
func shareCores(allowed []int, ranks int) [][]int {
	if cores, limited := topology.CPUQuota(); limited && ranks > cores {
		return nil
	}
	host, err := topology.Discover()
	if err != nil {
		return nil
	}
	return host.ShareCPUs(allowed, ranks)
}

// bindThread ignores a refusal, which costs only speed.
func bindThread(cpus []int) {
	var set unix.CPUSet
	for _, cpu := range cpus {
		set.Set(cpu)
	}
	_ = unix.SchedSetaffinity(0, &set)
}

// The descriptors of a rank.
const (
	fdInput = iota
	fdOutput
	fdErrors
	// Clear of those that scripts choose (3 to 9) and that shells do (from 10 up, from 63 down).
	fdPMI    = 40
	fdTether = 41
	fdCount  = 42
)

// inheritedDescriptors passes on to a rank what the user opened for it, as in "3<input".
func inheritedDescriptors() (fds [fdCount]uintptr) {
	for fd := range uintptr(fdCount) {
		if flags, err := unix.FcntlInt(fd, unix.F_GETFD, 0); err == nil && flags&unix.FD_CLOEXEC == 0 {
			fds[fd] = fd
		} else {
			fds[fd] = ^uintptr(0) // closed
		}
	}
	return fds
}

// startRank leaks descriptors if it fails, which ends the agent.
func (a *agent) startRank(local int) error {
	rank := a.plan.FirstRank + local
	var ours [fdCount]*os.File
	theirs := inheritedDescriptors()
	for _, fd := range []int{fdInput, fdOutput, fdErrors, fdPMI, fdTether} {
		our, their, err := channelFor(fd)
		if err != nil {
			return err
		}
		defer unix.Close(their)
		ours[fd], theirs[fd] = os.NewFile(uintptr(our), fmt.Sprintf("rank %d", rank)), uintptr(their)
	}
	pid, err := syscall.ForkExec(a.program, a.plan.Command, &syscall.ProcAttr{
		Env: append(os.Environ(),
			fmt.Sprint("PMI_FD=", fdPMI), fmt.Sprint("PMI_RANK=", rank), fmt.Sprint("PMI_SIZE=", a.plan.Size),
			fmt.Sprint("MPI_LOCALRANKID=", local), fmt.Sprint("MPI_LOCALNRANKS=", a.plan.Ranks)),
		Files: theirs[:],
		Sys:   &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL},
	})
	if err != nil {
		return err
	}
	a.running[pid] = rank
	tether(theirs[fdTether], pid)
	a.tethers = append(a.tethers, ours[fdTether])
	go a.server.Serve(rank, ours[fdPMI])
	for _, fd := range []int{fdOutput, fdErrors} {
		a.outputs = append(a.outputs, ours[fd])
		a.pumps.Go(func() {
			pump(ours[fd], a.plan.Size > 1, func(data []byte) {
				a.report(report{Output: &output{Rank: rank, Stderr: fd == fdErrors, Data: data}})
			})
		})
	}
	if rank != 0 {
		return ours[fdInput].Close()
	}
	go a.feed(ours[fdInput])
	return nil
}

// channelFor makes the two ends of one of a rank's descriptors. Only the agent's is non-blocking.
func channelFor(fd int) (ours, theirs int, err error) {
	var ends [2]int
	if fd == fdPMI {
		ends, err = unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	} else {
		err = unix.Pipe2(ends[:], unix.O_CLOEXEC)
	}
	if err != nil {
		return 0, 0, err
	}
	ours, theirs = ends[0], ends[1]
	if fd == fdInput || fd == fdTether {
		ours, theirs = theirs, ours
	}
	return ours, theirs, unix.SetNonblock(ours, true)
}

// tether has the kernel kill a process group when the pipe's other end closes.
// If the agent is killed too, this is what reaches a program behind a wrapper
// script; the parent-death signal reaches only the script. It is the last of
// three defences, so a sandbox that lacks it is no reason to refuse a job.
func tether(pipe uintptr, group int) {
	for _, step := range [][2]int{{unix.F_SETOWN, -group}, {unix.F_SETSIG, int(unix.SIGKILL)}, {unix.F_SETFL, unix.O_ASYNC}} {
		if _, err := unix.FcntlInt(pipe, step[0], step[1]); err != nil {
			return
		}
	}
}
