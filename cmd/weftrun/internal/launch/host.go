package launch

import (
	"bufio"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"time"
)

// A host is the launcher's end of the connection to one agent.
type host struct {
	Host
	firstRank   int
	remote      bool
	ready, done bool

	agent      *exec.Cmd
	toAgent    io.WriteCloser
	exited     chan struct{}
	inputTaken chan struct{}

	mu      sync.Mutex
	queue   []order
	sending bool
	orders  *gob.Encoder
}

// news is a report and its source. A lost connection arrives as a Problem.
type news struct {
	from *host
	report
}

// sshCommand runs an agent on another host: the weftrun at the same path as
// here, or else the one on that host's PATH.
func sshCommand(ssh []string, name, self string) *exec.Cmd {
	script := `if [ -x "$0" ]; then exec "$0" "$1"; else exec weftrun "$1"; fi`
	// Ssh keeps the first value of an option, so the user's win. It runs outside
	// the terminal's process group, where it cannot ask for a password. Each option
	// is one word, since a script in ssh's place may take the first without a dash for the host.
	args := append(ssh[1:len(ssh):len(ssh)], "-T", "-oBatchMode=yes", "-oConnectTimeout=20",
		"-oServerAliveInterval=15", "-oServerAliveCountMax=3", name,
		"exec sh -c "+shellQuote(script)+" "+shellQuote(self)+" "+AgentFlag)
	return exec.Command(ssh[0], args...)
}

func shellQuote(word string) string { return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'" }

// connect starts the agent and passes on its reports until ended closes.
func (h *host) connect(out *console, inbox chan<- news, ended <-chan struct{}) error {
	// In a group of its own, so that Ctrl-C reaches a rank once, by way of the launcher.
	h.agent.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	fromAgent, agentOutput, err := os.Pipe()
	if err != nil {
		return err
	}
	defer agentOutput.Close()
	h.agent.Stdout, h.agent.Stderr = agentOutput, out.stderr
	if h.toAgent, err = h.agent.StdinPipe(); err == nil {
		err = h.agent.Start()
	}
	if err != nil {
		fromAgent.Close()
		return err
	}
	h.orders = gob.NewEncoder(h.toAgent)
	h.exited, h.inputTaken = make(chan struct{}), make(chan struct{}, 1)
	go func() {
		_ = h.agent.Wait() // lost reads the state
		close(h.exited)
	}()
	go func() {
		defer fromAgent.Close()
		tell := func(r report) {
			select {
			case inbox <- news{h, r}:
			case <-ended:
			}
		}
		tell(report{Problem: h.listen(bufio.NewReaderSize(fromAgent, pipeBytes), out, tell)})
	}()
	return nil
}

// listen returns why the reports ended.
func (h *host) listen(fromAgent *bufio.Reader, out *console, tell func(report)) *Failure {
	for {
		text, err := fromAgent.ReadString('\n')
		if err != nil {
			return h.lost("cannot start weftrun", `; "ssh `+h.Name+` true" must work without a prompt, `+
				"and weftrun must be installed there, at the same path or on PATH")
		}
		if version, ok := strings.CutPrefix(text, greeting); version == protocolVersion+"\n" && ok {
			break
		} else if ok {
			return &Failure{statusFailed, "weftrun there is another version; install the same one on every host"}
		}
	}
	for decoder := gob.NewDecoder(fromAgent); ; {
		var r report
		switch err := decoder.Decode(&r); {
		case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
			return h.lost("lost the connection", "")
		case err != nil:
			return &Failure{statusHostLost, "the connection is garbled: " + err.Error()}
		case r.Output != nil:
			if err := out.write(*r.Output); err != nil {
				return &Failure{statusFailed, fmt.Sprintf("cannot pass on the output of rank %d: %v", r.Output.Rank, err)}
			}
		case r.InputTaken:
			h.inputTaken <- struct{}{}
		default:
			tell(r)
		}
	}
}

func (h *host) lost(what, remoteAdvice string) *Failure {
	program := "weftrun's agent"
	if h.remote {
		program = h.agent.Args[0]
	} else {
		remoteAdvice = ""
	}
	select {
	case <-h.exited:
		what += fmt.Sprintf(" (%s ended with %v)", program, h.agent.ProcessState)
	case <-time.After(time.Second):
	}
	return &Failure{statusHostLost, what + remoteAdvice}
}

// send queues an order, so that a host that is stuck holds up no other.
func (h *host) send(o order) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.queue = append(h.queue, o)
	if !h.sending {
		h.sending = true
		go h.drain()
	}
}

func (h *host) drain() {
	for {
		h.mu.Lock()
		batch := h.queue
		h.queue, h.sending = nil, batch != nil
		h.mu.Unlock()
		if batch == nil {
			return
		}
		for _, o := range batch {
			_ = h.orders.Encode(o) // listen notices a broken connection
		}
	}
}

// flush waits until the queued orders have left, or the deadline has passed.
func (h *host) flush(deadline time.Time) {
	for ; time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		h.mu.Lock()
		sending := h.sending
		h.mu.Unlock()
		if !sending {
			return
		}
	}
}

// hangUp makes the agent kill what is left of its ranks, and exit.
func (h *host) hangUp() {
	h.done = true
	h.toAgent.Close()
	if h.remote && !h.ready {
		_ = h.agent.Process.Kill() // still connecting
	}
}

// await waits for the agent to exit, and kills it at the deadline.
func (h *host) await(deadline time.Time) {
	select {
	case <-h.exited:
	case <-time.After(time.Until(deadline)):
		_ = h.agent.Process.Kill()
	}
}
