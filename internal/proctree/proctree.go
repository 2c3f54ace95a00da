// Package proctree reads the tree of processes from /proc.
package proctree

import (
	"bytes"
	"fmt"
	"os"
	"strconv"
	"strings"
)

// A Process is one entry of /proc.
type Process struct {
	PID, Parent int
	Name        string // at most 15 bytes of it
	Exited      bool   // and not yet reaped
}

// Find describes one process.
func Find(pid int) (Process, error) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return Process{}, err
	}
	// The name may itself hold spaces and brackets.
	open, closed := bytes.IndexByte(stat, '('), bytes.LastIndexByte(stat, ')')
	fields := strings.Fields(string(stat[closed+1:]))
	const state, parent, threads = 0, 1, 17
	if open < 0 || closed < open || len(fields) <= threads {
		return Process{}, fmt.Errorf("/proc/%d/stat has an unknown form", pid)
	}
	found := Process{PID: pid, Name: string(stat[open+1 : closed])}
	found.Exited = fields[state] == "Z" && fields[threads] == "1" // the first thread may end before the others
	found.Parent, err = strconv.Atoi(fields[parent])
	return found, err
}

// Children lists the visible children of a process that have not exited.
func Children(parent int) []Process {
	entries, _ := os.ReadDir("/proc") // without /proc, none is visible
	var children []Process
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		if p, err := Find(pid); err == nil && p.Parent == parent && !p.Exited {
			children = append(children, p)
		}
	}
	return children
}

// Getenv is the value that a variable had when the process started, or empty.
func (p Process) Getenv(name string) string {
	environ, _ := os.ReadFile(fmt.Sprintf("/proc/%d/environ", p.PID))
	for entry := range strings.SplitSeq(string(environ), "\x00") {
		if value, ok := strings.CutPrefix(entry, name+"="); ok {
			return value
		}
	}
	return ""
}
