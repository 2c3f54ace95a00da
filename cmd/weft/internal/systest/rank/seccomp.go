package main

import (
	"errors"
	"fmt"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	load    = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS
	ifEqual = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K
)

// refuseKernelCopy makes process_vm_readv and process_vm_writev fail in every
// thread, the way that a container's seccomp profile does.
func refuseKernelCopy() error {
	err := refuse([]unix.SockFilter{
		{Code: load}, // the call's number
		{Code: ifEqual, K: unix.SYS_PROCESS_VM_READV, Jt: 2},
		{Code: ifEqual, K: unix.SYS_PROCESS_VM_WRITEV, Jt: 1},
	})
	if _, refused := unix.ProcessVMReadv(unix.Getpid(), nil, nil, 0); err == nil && !errors.Is(refused, unix.EPERM) {
		return errors.New("the filter is not in force")
	}
	return err
}

// refuseRDMANetlink keeps libibverbs from learning that the kernel copies pinned pages.
func refuseRDMANetlink() error {
	return refuse([]unix.SockFilter{
		{Code: load},
		{Code: ifEqual, K: unix.SYS_SOCKET, Jf: 2},
		{Code: load, K: 32}, // its third argument
		{Code: ifEqual, K: unix.NETLINK_RDMA, Jt: 1},
	})
}

// refuse fails the system calls for which the tests jump one past their end.
func refuse(tests []unix.SockFilter) error {
	filter := append(tests,
		unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW},
		unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ERRNO | uint32(unix.EPERM)})
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}

	runtime.LockOSThread() // the two calls must come from one thread
	defer runtime.UnlockOSThread()
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return fmt.Errorf("prctl: %w", err)
	}
	thread, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER,
		unix.SECCOMP_FILTER_FLAG_TSYNC, uintptr(unsafe.Pointer(&program)))
	if thread != 0 {
		return fmt.Errorf("seccomp returned %d: %w", int(thread), errno)
	}
	return nil
}
