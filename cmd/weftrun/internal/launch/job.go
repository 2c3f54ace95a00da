package launch

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/weft-hpc/weft/internal/pmi"
)

// A Job is what the user asked for.
type Job struct {
	Command      []string
	Ranks        int      // 0: as many as the hosts have slots
	RanksPerHost int      // 0: as the hosts say
	Hosts        []Host   // none: this one
	Environment  []string // NAME=VALUE, for every rank
	Launcher     Launcher
	SSH          []string // the command and its own arguments
	Bind         bool
	Grace        time.Duration // for ranks to end by themselves, after a failure or a signal
}

// A Launcher is the way to reach a host.
type Launcher string

// The Launchers.
const (
	Auto  Launcher = "auto"  // srun in a Slurm allocation; else this host directly and others by ssh
	Local Launcher = "local" // directly, on this host alone
	SSH   Launcher = "ssh"   // by ssh, even to this host
	Srun  Launcher = "srun"
)

// Run starts the job with this process's standard streams and signals, and
// returns once no rank is left. If it hands over to srun, it does not return.
// The error is a *Failure unless the Job itself is at fault.
func (j Job) Run() error {
	if j.Launcher == Srun || j.Launcher == Auto && inAllocation(os.Getenv) {
		return j.handOver()
	}
	if j.Ranks == 0 && j.RanksPerHost == 0 && j.Hosts == nil {
		return errors.New("say how many ranks to start, as in -n 4")
	}
	hosts, err := j.hosts()
	if err != nil {
		return err
	}
	return newSupervisor(hosts, j.Grace).run(j.planner(hosts))
}

// hosts places the ranks and prepares each host's agent.
func (j Job) hosts() ([]*host, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, &Failure{statusFailed, "cannot find weftrun's own file: " + err.Error()}
	}
	here, _ := os.Hostname()
	short, _, _ := strings.Cut(here, ".")
	offered := j.Hosts
	if offered == nil {
		offered = []Host{{Name: here}}
	}
	placed, err := place(offered, j.Ranks, j.RanksPerHost)
	if err != nil {
		return nil, err
	}
	var hosts []*host
	firstRank := 0
	for _, p := range placed {
		h := &host{Host: p, firstRank: firstRank, agent: exec.Command(self, AgentFlag)}
		h.remote = j.Launcher == SSH || p.Name != here && p.Name != short && p.Name != "localhost" && p.Name != "127.0.0.1"
		if h.remote && j.Launcher == Local {
			return nil, fmt.Errorf("--launcher local cannot reach %s", p.Name)
		}
		if h.remote {
			h.agent = sshCommand(j.SSH, p.Name, self)
		}
		hosts = append(hosts, h)
		firstRank += p.Slots
	}
	return hosts, nil
}

func (j Job) planner(hosts []*host) func(*host) *plan {
	common := plan{Job: pmi.Job{Name: fmt.Sprint("weft-", os.Getpid())}, Command: j.Command, Bind: j.Bind}
	for _, h := range hosts {
		common.Job.RanksPerHost = append(common.Job.RanksPerHost, h.Slots)
		common.Size += h.Slots
	}
	// Ranks must agree on their settings, so these travel unasked.
	for _, entry := range os.Environ() {
		if strings.HasPrefix(entry, "WEFT_") {
			common.Environment = append(common.Environment, entry)
		}
	}
	common.Environment = append(common.Environment, j.Environment...)
	program, _ := exec.LookPath(j.Command[0]) // it need not be on this host
	directory, _ := os.Getwd()
	return func(h *host) *plan {
		p := common
		p.FirstRank, p.Ranks = h.firstRank, h.Slots
		if h.remote {
			p.Directory = directory
			if filepath.IsAbs(program) && !setsPath(j.Environment) {
				p.Program = program
			}
		}
		return &p
	}
}

// setsPath reports whether the ranks are given a PATH to find their program on.
func setsPath(environment []string) bool {
	return slices.ContainsFunc(environment, func(entry string) bool { return strings.HasPrefix(entry, "PATH=") })
}
