package launch

import (
	"syscall"

	"github.com/weft-hpc/weft/internal/pmi"
)

// AgentFlag makes weftrun an agent, if it is the only argument.
const AgentFlag = "--agent"

// An agent's first line is greeting and then protocolVersion. What comes before
// it is the chatter of a login script; after it, gob values flow both ways.
const (
	greeting        = "weftrun agent, protocol "
	protocolVersion = "1"
)

// An order goes to an agent. One field is set.
type order struct {
	Plan       *plan
	Start      bool // sent once every host is ready
	Outcome    *pmi.Outcome
	Signal     syscall.Signal
	Input      []byte // for rank 0; no more follows until InputTaken
	EndOfInput bool
}

// A plan is one host's part of a job.
type plan struct {
	Job              pmi.Job
	Size             int
	FirstRank, Ranks int
	Command          []string
	Program          string // where Command[0] is on the first host, if it is there
	Directory        string
	Environment      []string // beyond the agent's own
	Bind             bool
}

// A report comes from an agent. One field is set.
type report struct {
	Ready      bool
	Problem    *Failure // that the agent cannot get past
	Event      *pmi.Event
	Output     *output
	InputTaken bool
	Exit       *exit
	Done       bool // every rank has exited, and all output has been reported
}

type output struct {
	Rank   int
	Stderr bool
	Data   []byte
}

type exit struct {
	Rank   int
	Status syscall.WaitStatus
}

// A Failure is why a job failed.
type Failure struct {
	Status int // for weftrun to exit with
	Reason string
}

func (f *Failure) Error() string { return f.Reason }

// The statuses of failures that are no rank's own, as shells and ssh have them.
const (
	statusFailed     = 1
	statusCannotRun  = 126
	statusNotFound   = 127
	statusSignalBase = 128
	statusHostLost   = 255
)
