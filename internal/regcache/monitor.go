package regcache

import (
	"container/list"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// maxEntries bounds the adapter's keys that the cache holds, on each rail.
	maxEntries = 1024
	// sweepPause bounds the work that a program which frees in a loop causes.
	sweepPause = 10 * time.Millisecond
)

// A monitor is what all the caches of a process share.
type monitor struct {
	source userfaultfd
	log    *eventLog
	wakeup int // an eventfd that the reader writes to

	mu      sync.Mutex // guards the caches and their entries too
	seen    uint64     // events that the caches have heard of
	caches  map[*Cache]bool
	sweeper *os.File  // a copy of wakeup, open while there are caches
	recent  list.List // of *Entry: all that are registered, the last used first
	locked  int       // bytes that those count against the limit
	maxHeld int       // the most locked bytes, whatever the limit
}

// theMonitor lasts as long as the process. Closing the userfaultfd would not end
// its watch while a forked child has a copy, and then nobody would read its events.
var theMonitor = sync.OnceValues(func() (*monitor, error) {
	source, err := openUserfaultfd()
	if err != nil {
		return nil, err
	}
	m := &monitor{source: source, caches: map[*Cache]bool{}}
	if err := m.start(); err != nil {
		source.close()
		return nil, err
	}
	started.Store(m)
	return m, nil
})

// started is theMonitor, for those who would not start it.
var started atomic.Pointer[monitor]

func (m *monitor) start() error {
	var system unix.Sysinfo_t
	if err := unix.Sysinfo(&system); err != nil {
		return os.NewSyscallError("sysinfo", err)
	}
	m.maxHeld = int(system.Totalram * uint64(system.Unit) / 2)
	if err := checkKernel(m.source); err != nil {
		return err
	}
	wakeup, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return os.NewSyscallError("eventfd", err)
	}
	if m.log, err = startReader(m.source, wakeup); err != nil {
		unix.Close(wakeup)
		return err
	}
	m.wakeup = wakeup
	return nil
}

func (m *monitor) join(c *Cache) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.caches) == 0 {
		wakeup, err := unix.FcntlInt(uintptr(m.wakeup), unix.F_DUPFD_CLOEXEC, 0)
		if err != nil {
			return false
		}
		m.sweeper = os.NewFile(uintptr(wakeup), "eventfd")
		go m.sweep(m.sweeper)
	}
	c.monitor, m.caches[c] = m, true
	return true
}

func (m *monitor) leave(c *Cache) {
	if delete(m.caches, c); len(m.caches) == 0 {
		m.sweeper.Close()
	}
}

// sweep deregisters what the program frees, which would otherwise stay pinned
// until its next call.
func (m *monitor) sweep(wakeup *os.File) {
	for count := make([]byte, 8); ; time.Sleep(sweepPause) {
		if _, err := wakeup.Read(count); err != nil {
			return
		}
		m.mu.Lock()
		m.catchUp()
		m.mu.Unlock()
	}
}

func (m *monitor) catchUp() { m.seen = m.log.replay(m.seen, m.lose) }

func (m *monitor) lose(s span) {
	for c := range m.caches {
		c.lose(s)
	}
}

// confirm reports whether an entry still has the pages that the program sees.
//
// The order matters. With no event pending, each has left the kernel; with the
// reader then at rest, each is in the log.
func (m *monitor) confirm(e *Entry) bool {
	for _, piece := range e.pieces {
		switch m.source.settledState(piece) {
		case pending:
			return false
		case unwatched: // shmat can replace a mapping without an event
			e.discard()
			return false
		}
	}
	if !m.log.awaitReader() {
		return false
	}
	m.catchUp()
	return !e.retired
}

// watch makes sure of events for s, and returns its part of each mapping. It takes
// whole mappings, because watching a part splits one, and mremap then fails on it.
func (m *monitor) watch(s span) (pieces []span) {
	for _, mapping := range watchableMappings(s) {
		switch m.source.settledState(mapping) {
		case pending:
			return nil
		case unwatched: // so any entry here has outlived its mapping
			m.lose(mapping)
		}
		if m.source.watch(mapping) != nil {
			return nil
		}
		pieces = append(pieces, mapping.intersect(s))
	}
	return pieces
}

// budget leaves most of the limit to Weft's rings and queues, and to the host's MPI.
func (m *monitor) budget() int {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit) != nil {
		return 0
	}
	return int(min(limit.Cur/4, uint64(m.maxHeld)))
}

// evictUntil drops idle entries, the longest unused first, and reports whether
// that was enough.
func (m *monitor) evictUntil(enough func() bool) bool {
	for next := m.recent.Back(); next != nil && !enough(); {
		e := next.Value.(*Entry)
		if next = next.Prev(); e.users == 0 {
			e.discard()
		}
	}
	return enough()
}

func (m *monitor) makeRoom(bytes int) bool {
	budget := m.budget()
	return bytes <= budget && m.evictUntil(func() bool { return m.locked+bytes <= budget && m.recent.Len() < maxEntries })
}

// Shrink deregisters the idle entries of all the process's caches, to make room for
// something else that locks memory.
func Shrink() {
	if m := started.Load(); m != nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.evictUntil(func() bool { return false })
	}
}

// Budget returns how much memory the process's caches may keep locked, counting it
// once for each rail, or else why they keep none.
func Budget() (int, error) {
	m, err := theMonitor()
	if err != nil {
		return 0, err
	}
	return m.budget(), nil
}

// DelayReader makes the reader sleep before it reads each event, and again before
// it logs it. Tests use it to widen the races.
func DelayReader(delay time.Duration) {
	if m, err := theMonitor(); err == nil {
		m.log.delay.Store(int64(delay))
	}
}
