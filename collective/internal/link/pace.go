package link

import (
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

// A Pace says how a rank waits. It polls in rounds: flat out at first, then
// yielding between them, and at last sleeping between them.
type Pace struct {
	Polls int // in a round
	// YieldRounds is how many empty rounds a rank only yields between, however long
	// they take. During a sleep or a call of the idle function, Go's monitor thread may
	// take the rank's processor away, and then wakes some fifty times.
	YieldRounds int
	YieldAfter  time.Duration
	SleepAfter  time.Duration
	// Nap is the first sleep. Later ones grow with the wait, to napGrowth times as long.
	Nap time.Duration

	SharesCores bool // with other processes of the job
	InProcess   bool // the ranks are goroutines
}

const (
	nap       = 5 * time.Millisecond
	napGrowth = 20
)

var (
	// OwnCore holds on to its core, since a yield can give a stray task a whole time slice.
	OwnCore = Pace{Polls: 256, YieldAfter: 4 * time.Millisecond, SleepAfter: 10 * time.Millisecond, Nap: nap}
	// AnyCore is for an unbound rank, which has cores enough but may land on the awaited one's.
	AnyCore = Pace{Polls: 256, YieldAfter: 50 * time.Microsecond, SleepAfter: 5 * time.Millisecond, Nap: nap}
	// SharedCore is for more ranks than cores, where the awaited one may need this core.
	SharedCore = Pace{Polls: 1, YieldRounds: 64, SleepAfter: 2 * time.Millisecond, Nap: nap, SharesCores: true}
	// RationedCore is for a CPU quota, under which yielding burns the time that others need.
	RationedCore = Pace{Polls: 1, SleepAfter: 10 * time.Microsecond, Nap: nap}
	// Goroutines is for ranks in one process.
	Goroutines = Pace{Polls: 1, SleepAfter: 50 * time.Microsecond, Nap: nap, InProcess: true}
)

// Yield lets another rank run.
func (p *Pace) Yield() {
	if p.InProcess {
		runtime.Gosched()
	} else {
		_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0)
	}
}
