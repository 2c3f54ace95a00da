// Package host tells which processes are neighbours, and whether they live.
package host

import (
	"bytes"
	"errors"
	"fmt"
	"hash/fnv"
	"os"

	"golang.org/x/sys/unix"
)

// Identity is equal in processes that can share memory and watch each other:
// those of one kernel, user, and PID and user namespace. Host names will not
// do, since containers change them and cloned nodes repeat them.
func Identity() (uint64, error) {
	boot, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	if err != nil {
		return 0, fmt.Errorf("cannot identify this host: %w; is /proc mounted?", err)
	}
	// A kernel that lacks these links has only one namespace.
	pids, _ := os.Readlink("/proc/self/ns/pid")
	users, _ := os.Readlink("/proc/self/ns/user")
	hash := fnv.New64a()
	fmt.Fprint(hash, string(boot), pids, users, os.Geteuid())
	return hash.Sum64(), nil
}

// A Process is a neighbour under watch.
type Process struct {
	pid        int
	descriptor int // negative on kernels before 5.3
}

// Watch starts to watch a process.
func Watch(pid int) *Process {
	descriptor, err := unix.PidfdOpen(pid, 0)
	if err != nil {
		descriptor = -1
	}
	return &Process{pid, descriptor}
}

// Ended reports whether the process has ended, reaped or not.
func (p *Process) Ended() bool {
	if p.descriptor >= 0 {
		polled := [1]unix.PollFd{{Fd: int32(p.descriptor), Events: unix.POLLIN}}
		n, err := unix.Poll(polled[:], 0)
		return err == nil && n > 0
	}
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.pid))
	if err != nil {
		return errors.Is(unix.Kill(p.pid, 0), unix.ESRCH)
	}
	afterName := stat[bytes.LastIndexByte(stat, ')')+1:]
	return bytes.HasPrefix(afterName, []byte(" Z"))
}

// Close ends the watch.
func (p *Process) Close() {
	if p.descriptor >= 0 {
		unix.Close(p.descriptor)
	}
}
