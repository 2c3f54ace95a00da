package regcache

import (
	"errors"
	"os"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/internal/host"
)

// checkKernel tries out what the cache relies on, since distributions backport
// and sandboxes imitate. Nothing else may be watched or read yet.
func checkKernel(u userfaultfd) error {
	mem, err := unix.Mmap(-1, 0, 3*int(pageSize), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return os.NewSyscallError("mmap", err)
	}
	if !host.KernelAtLeast(5, 19) && !keepsPinnedPage(mem[:pageSize]) {
		return errors.Join(errors.New("the kernel can replace a pinned page without notice, as those before Linux 5.19 do"), unix.Munmap(mem))
	}
	// The pages stay mapped, since freeing them would wait for a reader.
	return checkStates(u, mem)
}

// keepsPinnedPage reports whether a page that the kernel holds stays in place when
// it is written after mprotect. Here a pipe holds it, as an adapter would.
func keepsPinnedPage(page []byte) bool {
	var pipe [2]int
	if unix.Pipe2(pipe[:], unix.O_CLOEXEC|unix.O_NONBLOCK) != nil {
		return false
	}
	defer unix.Close(pipe[0])
	defer unix.Close(pipe[1])
	page[0] = 1
	if _, err := unix.Vmsplice(pipe[1], []unix.Iovec{{Base: &page[0], Len: 1}}, 0); err != nil {
		return false
	}
	if unix.Mprotect(page, unix.PROT_READ) != nil || unix.Mprotect(page, unix.PROT_READ|unix.PROT_WRITE) != nil {
		return false
	}
	page[0] = 2
	var held [1]byte
	_, err := unix.Read(pipe[0], held[:])
	return err == nil && held[0] == 2
}

// checkStates replaces two of three pages at once. The state must be pending until
// both events are read: before Linux 5.15, the first one cleared it.
func checkStates(u userfaultfd, mem []byte) error {
	if err := u.watch(pagesOf(mem)); err != nil {
		return err
	}
	word := func(page uint64) *atomic.Uint32 { return (*atomic.Uint32)(unsafe.Pointer(&mem[page*pageSize])) }
	var returned atomic.Int32
	for page := range uint64(2) {
		word(page).Store(1)
		go func() {
			// On failure the word keeps its value, which fails the check.
			_, _ = unix.MmapPtr(-1, 0, unsafe.Pointer(word(page)), uintptr(pageSize),
				unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_FIXED)
			returned.Add(1)
		}()
	}
	readEvent := func() bool {
		n, _ := unix.Read(int(u), make([]byte, uffdEventBytes))
		return n == uffdEventBytes
	}
	kept := pagesOf(mem[2*pageSize:])
	sound := eventually(func() bool { return word(0).Load() == 0 && word(1).Load() == 0 })
	for read := range int32(2) {
		sound = sound && u.state(kept) == pending && eventually(readEvent) && eventually(func() bool { return returned.Load() > read })
	}
	if !sound || u.state(kept) != watched || u.state(pagesOf(mem)) != unwatched {
		return errors.New("the kernel's userfaultfd does not tell reliably that an event is pending")
	}
	return nil
}

// eventually counts its tries and not the time, which passes in a stopped process too.
func eventually(done func() bool) bool {
	for range 5000 {
		if done() {
			return true
		}
		time.Sleep(100 * time.Microsecond)
	}
	return false
}
