// Package startup makes a command that imports it start reliably under ulimit -v
// and ulimit -d. Before Go's runtime runs, it keeps threads from taking much
// address space, and ends the process with one line if the runtime cannot fit.
// Without cgo it does nothing.
package startup
