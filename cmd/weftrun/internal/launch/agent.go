package launch

import (
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/internal/pmi"
	"github.com/weft-hpc/weft/internal/proctree"
)

// lingerTime is how long the likes of tee get to finish after the last rank has.
const lingerTime = 2 * time.Second

// An agent runs the ranks of one host.
type agent struct {
	plan    *plan
	program string
	server  *pmi.Server

	reports   *gob.Encoder
	reporting sync.Mutex
	exits     chan exit // so that reaping never waits behind output

	running map[int]int // rank by process id
	input   chan order
	pumps   sync.WaitGroup
	outputs []*os.File
	tethers []*os.File
	killed  atomic.Bool
}

// RunAgent serves the weftrun at the other end of in and out until that hangs
// up. It takes over the process: its signals, its children and their orphans.
func RunAgent(in io.Reader, out io.Writer) error {
	// A rank's parent-death signal follows the thread that started it, so that thread must last.
	runtime.LockOSThread()
	if err := unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0); err != nil {
		return fmt.Errorf("adopting the ranks' orphans: %w", err)
	}
	children := make(chan os.Signal, 1)
	signal.Notify(children, unix.SIGCHLD)
	// Those who signal every weftrun, or a whole batch job, reach the user's
	// process too, which forwards. Caught, since ranks would inherit ignoring.
	signal.Notify(make(chan os.Signal, 1), append(forwardedSignals(), unix.SIGPIPE)...)

	if _, err := fmt.Fprintf(out, "\n%s%s\n", greeting, protocolVersion); err != nil {
		return err
	}
	a := &agent{reports: gob.NewEncoder(out), running: map[int]int{}, input: make(chan order, 2)}
	defer runtime.KeepAlive(a) // collecting a tether would close it
	defer killDescendants()
	orders := make(chan order)
	go func() {
		defer close(orders)
		for decoder := gob.NewDecoder(in); ; {
			var o order
			if decoder.Decode(&o) != nil {
				return
			}
			orders <- o
		}
	}()
	for {
		select {
		case o, ok := <-orders:
			if !ok {
				return nil
			}
			if problem := a.obey(o); problem != nil {
				go a.report(report{Problem: problem})
			}
		case <-children:
			a.reap()
		}
	}
}

// report drops errors: if nobody reads any more, the orders end too.
func (a *agent) report(r report) {
	a.reporting.Lock()
	defer a.reporting.Unlock()
	_ = a.reports.Encode(r)
}

func (a *agent) obey(o order) *Failure {
	switch {
	case o.Plan != nil:
		return a.prepare(o.Plan)
	case o.Start:
		return a.startRanks()
	case o.Outcome != nil:
		a.server.Release(*o.Outcome)
	case o.Signal != 0:
		if o.Signal == unix.SIGKILL {
			a.killed.Store(true)
		}
		for pid := range a.running {
			if group, err := unix.Getpgid(pid); err == nil && group != pid {
				_ = unix.Kill(pid, o.Signal) // it has left its own group
			}
			_ = unix.Kill(-pid, o.Signal)
		}
	default:
		a.input <- o
	}
	return nil
}

// prepare checks what can be checked before any host starts a rank.
func (a *agent) prepare(p *plan) *Failure {
	a.plan, a.exits = p, make(chan exit, p.Ranks)
	a.server = pmi.NewServer(p.Job, func(e pmi.Event) { a.report(report{Event: &e}) })
	if p.Directory != "" {
		if err := os.Chdir(p.Directory); err != nil {
			return &Failure{statusFailed, fmt.Sprintf("cannot enter the working directory %s: %v; "+
				"run weftrun from one that every host has", p.Directory, errors.Unwrap(err))}
		}
	}
	if err := adoptEnvironment(p.Environment); err != nil {
		return &Failure{statusFailed, err.Error()}
	}
	// A login over ssh seldom has the user's PATH, so the first host's choice comes first.
	var err error
	if a.program, err = exec.LookPath(p.Program); err != nil {
		a.program, err = exec.LookPath(p.Command[0])
	}
	if err != nil && !errors.Is(err, exec.ErrDot) {
		return cannotRun(p.Command[0], err)
	}
	a.report(report{Ready: true})
	return nil
}

func cannotRun(program string, err error) *Failure {
	status := statusCannotRun
	if errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		status = statusNotFound
	}
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return &Failure{status, fmt.Sprintf("cannot run %s: %v", program, err)}
}

func (a *agent) reap() {
	var exits []exit
	for {
		var status syscall.WaitStatus
		pid, _ := syscall.Wait4(-1, &status, syscall.WNOHANG, nil)
		if pid <= 0 {
			break
		}
		if rank, ok := a.running[pid]; ok {
			exits = append(exits, exit{rank, status})
			delete(a.running, pid)
		}
	}
	// Of ranks found dead together, one that was killed is the cause and not the effect.
	if killed := slices.IndexFunc(exits, func(e exit) bool { return e.Status.Signaled() }); killed > 0 {
		exits[0], exits[killed] = exits[killed], exits[0]
	}
	for _, e := range exits {
		a.exits <- e
	}
}

// reportEnd reports each rank's exit and then, after the last of the output, the host's.
func (a *agent) reportEnd() {
	for range a.plan.Ranks {
		e := <-a.exits
		a.report(report{Exit: &e})
	}
	cutOff := time.Now()
	if !a.killed.Load() {
		cutOff = cutOff.Add(lingerTime)
	}
	for _, pipe := range a.outputs {
		_ = pipe.SetReadDeadline(cutOff) // fails for those that have ended
	}
	a.pumps.Wait()
	a.report(report{Done: true})
}

// killDescendants ends whatever the ranks left behind, in any process group.
// Each round's orphans become this process's children for the next.
func killDescendants() {
	for deadline := time.Now().Add(killTime); time.Now().Before(deadline); {
		pid, err := syscall.Wait4(-1, nil, syscall.WNOHANG, nil)
		if errors.Is(err, syscall.ECHILD) {
			return
		}
		if pid > 0 {
			continue
		}
		for _, child := range proctree.Children(os.Getpid()) {
			_ = unix.Kill(child.PID, unix.SIGKILL)
		}
		time.Sleep(5 * time.Millisecond)
	}
}
