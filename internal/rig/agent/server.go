package main

import (
	"encoding/gob"
	"log"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/weft-hpc/weft/internal/rig/wire"
)

type server struct {
	sending sync.Mutex
	events  *gob.Encoder
	groups  sync.Map // the rig's number for a running process -> its process group
}

func (s *server) serve(requests *gob.Decoder) error {
	for {
		var request wire.Request
		if err := requests.Decode(&request); err != nil {
			return err
		}
		if request.Signal == 0 {
			s.start(request)
		} else if group, ok := s.groups.Load(request.Process); ok {
			_ = syscall.Kill(-group.(int), request.Signal) // it may just have ended
		}
	}
}

func (s *server) start(request wire.Request) {
	id := request.Process
	for _, variable := range request.Env {
		if path, ok := strings.CutPrefix(variable, "PATH="); ok {
			os.Setenv("PATH", path) // for exec.Command's search
		}
	}
	cmd := exec.Command(request.Args[0], request.Args[1:]...)
	cmd.Env, cmd.Dir = request.Env, request.Dir
	cmd.Stdout = writerFunc(func(data []byte) { s.send(wire.Event{Process: id, Stdout: data}) })
	cmd.Stderr = writerFunc(func(data []byte) { s.send(wire.Event{Process: id, Stderr: data}) })
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.WaitDelay = 5 * time.Second // a daemon that it started may keep the pipes
	if err := cmd.Start(); err != nil {
		s.send(wire.Event{Process: id, Ended: true, Err: err.Error()})
		return
	}
	s.groups.Store(id, cmd.Process.Pid)
	go func() {
		_ = cmd.Wait() // the status says it all
		s.groups.Delete(id)
		status := cmd.ProcessState.ExitCode()
		if wait := cmd.ProcessState.Sys().(syscall.WaitStatus); wait.Signaled() {
			status = 128 + int(wait.Signal())
		}
		s.send(wire.Event{Process: id, Ended: true, Status: status})
	}()
}

func (s *server) send(event wire.Event) {
	s.sending.Lock()
	defer s.sending.Unlock()
	if err := s.events.Encode(event); err != nil {
		log.Fatal("agent: ", err)
	}
}

type writerFunc func([]byte)

func (f writerFunc) Write(data []byte) (int, error) {
	f(data)
	return len(data), nil
}
