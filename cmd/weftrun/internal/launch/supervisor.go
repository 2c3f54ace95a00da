package launch

import (
	"fmt"
	"maps"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/internal/pmi"
)

const (
	connectTime   = 2 * time.Minute // for a login and its scripts
	terminateTime = 2 * time.Second // between SIGTERM and SIGKILL
	killTime      = 5 * time.Second // for SIGKILL to be seen to work
	suspendTime   = 2 * time.Second // for a host to take the order to stop
)

// A phase is how far a job has come. From winding on, a timer advances it.
type phase int

const (
	connecting  phase = iota
	running           // for as long as it likes
	winding           // a rank has failed or a signal came: the others have their grace
	terminating       // they were sent SIGTERM
	killing           // they were sent SIGKILL
)

// A supervisor follows a job from the user's process. One goroutine owns it.
type supervisor struct {
	hosts   []*host
	grace   time.Duration
	console *console
	meeting *pmi.Rendezvous

	phase       phase
	timer       *time.Timer
	alive       map[int]*host // by rank
	failure     *Failure      // the first
	interrupted syscall.Signal
	ended       []int // the ranks that outstayed their grace
}

func newSupervisor(hosts []*host, grace time.Duration) *supervisor {
	s := &supervisor{hosts: hosts, grace: grace, console: newConsole(os.Stdout, os.Stderr), alive: map[int]*host{}}
	for _, h := range hosts {
		for local := range h.Slots {
			s.alive[h.firstRank+local] = h
		}
	}
	s.meeting = pmi.NewRendezvous(len(s.alive))
	return s
}

// forwardedSignals leaves out SIGHUP under nohup, so that the ranks ignore it too.
func forwardedSignals() []os.Signal {
	signals := []os.Signal{unix.SIGINT, unix.SIGTERM, unix.SIGQUIT, unix.SIGUSR1, unix.SIGUSR2, unix.SIGTSTP, unix.SIGCONT}
	if !signal.Ignored(unix.SIGHUP) {
		signals = append(signals, unix.SIGHUP)
	}
	return signals
}

func (s *supervisor) run(planFor func(*host) *plan) error {
	signals := make(chan os.Signal, 16)
	signal.Notify(signals, forwardedSignals()...)
	defer signal.Stop(signals)
	inbox, ended := make(chan news), make(chan struct{})
	defer close(ended)
	s.timer = time.NewTimer(connectTime)
	for i, h := range s.hosts {
		if err := h.connect(s.console, inbox, ended); err != nil {
			s.hosts = s.hosts[:i]
			s.fail(&Failure{statusHostLost, fmt.Sprintf("cannot reach %s: %v", h.Name, err)})
			break
		}
		h.send(order{Plan: planFor(h)})
	}
	for slices.ContainsFunc(s.hosts, func(h *host) bool { return !h.done }) {
		select {
		case n := <-inbox:
			s.hear(n)
		case sig := <-signals:
			s.forward(sig.(syscall.Signal))
		case <-s.timer.C:
			s.escalate()
		}
	}
	deadline := time.Now().Add(killTime)
	for _, h := range s.hosts {
		h.await(deadline)
	}
	if s.failure == nil {
		return nil
	}
	s.console.endErrorLine()
	if s.ended != nil {
		s.failure.Reason += fmt.Sprintf("; ended %s, still running %v later", pmi.NameRanks(s.ended), s.grace)
	}
	return s.failure
}

func (s *supervisor) hear(n news) {
	h := n.from
	switch {
	case h.done:
	case n.Ready:
		h.ready = true
		if !slices.ContainsFunc(s.hosts, func(h *host) bool { return !h.ready }) {
			s.phase = running
			s.timer.Stop()
			s.broadcast(order{Start: true})
			go forwardInput(os.Stdin, s.hosts[0])
		}
	case n.Problem != nil:
		h.hangUp()
		maps.DeleteFunc(s.alive, func(_ int, on *host) bool { return on == h })
		failure := &Failure{n.Problem.Status, h.Name + ": " + n.Problem.Reason}
		s.release(s.meeting.Lose(failure.Reason))
		s.fail(failure)
	case n.Event != nil && n.Event.Kind == pmi.Aborted:
		status := n.Event.Status & 0xff
		if status == 0 {
			status = statusFailed
		}
		s.fail(&Failure{status, fmt.Sprintf("rank %d on %s aborted the job with status %d", n.Event.Rank, h.Name, n.Event.Status)})
		s.kill()
	case n.Event != nil:
		s.release(s.meeting.Handle(*n.Event))
	case n.Exit != nil:
		delete(s.alive, n.Exit.Rank)
		end := describeExit(*n.Exit, h.Name)
		s.release(s.meeting.Lose(end.Reason))
		if end.Status != 0 {
			s.fail(end)
		}
	case n.Done:
		h.hangUp()
	}
}

func describeExit(e exit, host string) *Failure {
	who := fmt.Sprintf("rank %d on %s", e.Rank, host)
	if sig := e.Status.Signal(); e.Status.Signaled() {
		return &Failure{statusSignalBase + int(sig), fmt.Sprintf("%s was killed by signal %d (%s)", who, sig, unix.SignalName(sig))}
	}
	return &Failure{e.Status.ExitStatus(), fmt.Sprintf("%s exited with status %d", who, e.Status.ExitStatus())}
}

func (s *supervisor) broadcast(o order) {
	for _, h := range s.hosts {
		if !h.done {
			h.send(o)
		}
	}
}

func (s *supervisor) release(outcomes []pmi.Outcome) {
	for _, outcome := range outcomes {
		s.broadcast(order{Outcome: &outcome})
	}
}

func (s *supervisor) fail(failure *Failure) {
	if s.failure == nil {
		s.failure = failure
	}
	if s.phase == connecting {
		s.abandon()
	}
	s.advance(winding, s.grace)
}

func (s *supervisor) advance(to phase, lasting time.Duration) {
	if s.phase < to {
		s.phase = to
		s.timer.Reset(lasting)
	}
}

func (s *supervisor) kill() {
	s.broadcast(order{Signal: unix.SIGKILL})
	s.advance(killing, killTime)
}

func (s *supervisor) abandon() {
	for _, h := range s.hosts {
		h.hangUp()
	}
}

func (s *supervisor) interruption() *Failure {
	return &Failure{statusSignalBase + int(s.interrupted), "interrupted by " + unix.SignalName(s.interrupted)}
}

func (s *supervisor) forward(sig syscall.Signal) {
	switch sig {
	case unix.SIGUSR1, unix.SIGUSR2, unix.SIGCONT:
		s.broadcast(order{Signal: sig})
	case unix.SIGTSTP:
		s.broadcast(order{Signal: sig})
		deadline := time.Now().Add(suspendTime)
		for _, h := range s.hosts {
			h.flush(deadline)
		}
		_ = unix.Kill(os.Getpid(), unix.SIGSTOP)
	default:
		again := s.interrupted != 0
		s.interrupted = sig
		switch {
		case s.phase == connecting:
			s.fail(s.interruption())
		case again && sig == unix.SIGINT: // the user insists; timeout(1) also signals twice, and means once
			s.fail(s.interruption())
			s.kill()
		default:
			s.broadcast(order{Signal: sig})
			s.broadcast(order{Signal: unix.SIGCONT}) // a stopped rank cannot act on it
			s.advance(winding, s.grace)
		}
	}
}

func (s *supervisor) escalate() {
	switch s.phase {
	case connecting:
		silent := s.hosts[slices.IndexFunc(s.hosts, func(h *host) bool { return !h.ready })]
		s.fail(&Failure{statusHostLost, fmt.Sprintf("%s: no answer within %v; does a login script wait for input?", silent.Name, connectTime)})
	case winding:
		if s.interrupted != 0 {
			s.fail(s.interruption())
		}
		s.ended = slices.Sorted(maps.Keys(s.alive))
		s.broadcast(order{Signal: unix.SIGTERM})
		s.advance(terminating, terminateTime)
	case terminating:
		s.kill()
	case killing:
		if s.console.writing.Load() && s.interrupted == 0 {
			s.timer.Reset(killTime) // a pager is still showing why the job failed
		} else {
			s.abandon()
		}
	}
}
