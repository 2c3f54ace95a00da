package rig

import (
	"bytes"
	"encoding/gob"
	"fmt"
	"io"
	"os"
	"runtime"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/internal/rig/wire"
)

// A Guest is one running virtual machine. Several goroutines may use it.
type Guest struct {
	index   int
	qemu    *os.Process
	console lockedBuffer
	booting *Process
	stopped chan struct{} // closed once QEMU has ended

	sending  sync.Mutex
	requests *gob.Encoder

	mu        sync.Mutex
	processes []*Process // by number
}

// Name returns the guest's host name, which both guests can resolve.
func (g *Guest) Name() string { return wire.Hostname(g.index) }

// Address returns the guest's IP address on a rail.
func (g *Guest) Address(rail int) string { return wire.Address(g.index, rail) }

// Console returns what the guest's kernel and QEMU have printed.
func (g *Guest) Console() string { return g.console.String() }

func startGuest(m machine) (*Guest, error) {
	ends, err := socketPair(unix.SOCK_STREAM)
	if err != nil {
		return nil, err
	}
	port := ends[0]
	g := &Guest{index: m.Guest, stopped: make(chan struct{}), requests: gob.NewEncoder(port)}
	g.booting = g.newProcess(Command{Args: []string{"init"}})
	cmd := m.command(ends[1])
	cmd.Stdout, cmd.Stderr = &g.console, &g.console

	started := make(chan error)
	go func() {
		// QEMU's parent-death signal follows the thread that started it.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		defer close(g.stopped)
		defer port.Close()
		err := cmd.Start()
		ends[1].Close()
		g.qemu = cmd.Process
		started <- err
		if err == nil {
			err = g.listen(port, m.Setup)
			_ = cmd.Process.Kill() // it has usually ended already
			fmt.Fprintf(&g.console, "\nagent: %v; QEMU: %v\n", err, cmd.Wait())
		}
	}()
	if err := <-started; err != nil {
		return nil, err
	}
	return g, nil
}

// listen hands events to their processes until the guest stops.
func (g *Guest) listen(port io.Reader, setup wire.Setup) error {
	// The agent sends one byte when it has opened the port.
	if _, err := io.ReadFull(port, make([]byte, 1)); err != nil {
		return err
	}
	g.send(setup)
	events := gob.NewDecoder(port)
	for {
		var event wire.Event
		if err := events.Decode(&event); err != nil {
			return err
		}
		g.mu.Lock()
		process := g.processes[event.Process]
		g.mu.Unlock()
		process.handle(event)
	}
}

func (g *Guest) send(message any) {
	g.sending.Lock()
	defer g.sending.Unlock()
	_ = g.requests.Encode(message) // fails only when the guest has stopped, which waiting reports
}

func (g *Guest) stop() {
	_ = g.qemu.Kill() // it may have ended by itself
	<-g.stopped
}

type lockedBuffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (b *lockedBuffer) Write(data []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.Write(data)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.String()
}
