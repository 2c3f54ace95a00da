package main

// #include "bridge.h"
import "C"

import (
	"runtime"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// threadsOfFixedUse are the runtime's threads that run no goroutine for us: its
// monitor, its template for new threads, and one that it starts to look for work
// whenever all others are taken. One more is allowed for.
const threadsOfFixedUse = 4

//export goReserveThreads
func goReserveThreads(cpus C.int) (code C.int) {
	defer guard(nil, &code)
	if cpus < 1 {
		return status(badArgument("cpus is %d", cpus))
	}
	procs := min(int(cpus), runtime.GOMAXPROCS(0))
	runtime.GOMAXPROCS(procs)
	startIdleThreads(procs + C.WEFT_THREADS_BEYOND_CPUS - threadsOfFixedUse)
	time.Sleep(time.Microsecond) // the first timer opens descriptors, and must not fail either
	return C.WEFT_SUCCESS
}

// startIdleThreads occupies n threads at once. The runtime keeps them afterwards.
// They get the caller's timer slack, since the drop-in loads the runtime with a long one.
func startIdleThreads(n int) {
	slack, _ := unix.PrctlRetInt(unix.PR_GET_TIMERSLACK, 0, 0, 0, 0) // 0 changes nothing
	var occupied, released sync.WaitGroup
	occupied.Add(n)
	for range n {
		released.Go(func() {
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			_ = unix.Prctl(unix.PR_SET_TIMERSLACK, uintptr(slack), 0, 0, 0) // only speed is at stake
			occupied.Done()
			occupied.Wait()
		})
	}
	released.Wait()
}
