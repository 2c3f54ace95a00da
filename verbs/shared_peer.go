package verbs

import (
	"encoding/binary"
	"errors"
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/internal/memory"
	"github.com/weft-hpc/weft/internal/shmem"
)

// maxKernelCopy stays under the 2 GiB that process_vm_readv moves in one call.
const maxKernelCopy = 1 << 30

// A sharedPeer is this process's view of the other end of a queue.
type sharedPeer struct {
	address  sharedAddress
	memory   int // borrowed descriptors
	wakePipe int
	mem      []byte
	loanFile []byte // its loan buffers, if it has any
	loans    loanPool
	control  *control
	outbox   []notice
	sent     uint32
	views    []regionView // by region index
	ring     regionView   // the one that carry knows

	// Arguments of kernelCopy, which would otherwise be allocated.
	local  [1]unix.Iovec
	remote [1]unix.RemoteIovec
}

// A regionView is a copy of a peer's regionEntry, good while its serial is the same.
type regionView struct {
	serial uint64
	key    uint32
	access Access
	base   uint64
	length int
	mapped []byte // nil for private memory
}

func openSharedPeer(remote Address) (_ *sharedPeer, err error) {
	p := &sharedPeer{memory: -1, wakePipe: -1}
	a := &p.address
	n, err := binary.Decode(remote.Endpoint, binary.LittleEndian, a)
	if err != nil || n != len(remote.Endpoint) || int64(remote.Queue) >= int64(a.Queues) || a.Depth < 1 {
		return nil, errors.New("the address is not one of shared memory")
	}
	defer func() {
		if err != nil {
			err = errors.Join(fmt.Errorf("cannot map the shared memory of process %d: %w; "+
				"ranks on one host must be the same user and see each other in /proc", a.PID, err), p.close())
		}
	}()
	if p.memory, err = shmem.Borrow(int(a.PID), int(a.Memory)); err != nil {
		return nil, err
	}
	if p.mem, err = shmem.Map(shmem.Place{Descriptor: p.memory, Offset: a.Offset}, a.size()); err != nil {
		return nil, err
	}
	p.control, p.outbox = controlOf(p.mem), a.inbox(p.mem, int(remote.Queue))
	if p.wakePipe, err = shmem.Borrow(int(a.PID), int(a.WakePipe)); err != nil {
		return nil, err
	}
	if a.Loans != 0 {
		if p.loanFile, err = shmem.MapFile(int(a.PID), int(a.LoanFile), a.loanFileSize()); err != nil {
			return nil, err
		}
	}
	// Last, so that it vouches for all the descriptors.
	if !p.control.isOpen(a.Cookie) {
		return nil, errPeerClosed
	}
	return p, nil
}

// carry is execute's short cut for an inline Notify to the region that the last went to.
// It reports false for any other.
func (p *sharedPeer) carry(r *Request) bool {
	size := r.size()
	if p == nil || r.RemoteKey != p.ring.key || !within(r.Remote, size, p.ring.base, p.ring.length) || p.ring.serial == 0 || !p.stands(&p.ring) {
		return false
	}
	switch at := r.Remote - p.ring.base; {
	case size <= noticeRoom:
		p.notify(r.Immediate, newPlacement(r.RemoteKey, at, size), r.Head, r.Local)
	case p.sendLoan(r, at):
	case p.ring.mapped != nil && len(r.Head) <= noticeRoom && size <= maxKernelCopy:
		memory.Copy(p.ring.mapped[at+uint64(len(r.Head)):], r.Local)
		p.notify(r.Immediate, newPlacement(r.RemoteKey, at, len(r.Head)), r.Head, nil)
	default:
		return false
	}
	return true
}

// stands reports whether the peer still has the region registered.
func (p *sharedPeer) stands(v *regionView) bool {
	return p.control.regions[v.key%sharedRegions].serial.Load() == v.serial
}

func (p *sharedPeer) execute(r *Request) error {
	if !p.control.isOpen(p.address.Cookie) {
		return errPeerClosed
	}
	if r.size() == 0 {
		if r.Op == Notify {
			p.notify(r.Immediate, 0, nil, nil)
		}
		return nil
	}
	view, err := p.view(r)
	if err != nil {
		return err
	}
	at := r.Remote - view.base
	switch {
	case r.Op == Read:
		err = p.read(view, at, r.Local)
		// An owner that withdrew the region meanwhile may have reused it.
		if memory.LoadFence(); !p.stands(view) {
			return errAccess
		}
	case r.Op == Notify && r.size() <= noticeRoom:
		p.ring = *view
		p.notify(r.Immediate, newPlacement(r.RemoteKey, at, r.size()), r.Head, r.Local)
	case r.Op == Notify && r.Inline && p.sendLoan(r, at):
		p.ring = *view
	case r.Op == Notify && len(r.Head) <= noticeRoom:
		p.ring = *view
		if err = p.write(view, at+uint64(len(r.Head)), r.Local); err == nil {
			p.notify(r.Immediate, newPlacement(r.RemoteKey, at, len(r.Head)), r.Head, nil)
		}
	default:
		err = errors.Join(p.write(view, at, r.Head), p.write(view, at+uint64(len(r.Head)), r.Local))
		if err == nil && r.Op == Notify {
			p.notify(r.Immediate, 0, nil, nil)
		}
	}
	return err
}

// sendLoan sends an inline write's Local part in a loan buffer, if it can.
func (p *sharedPeer) sendLoan(r *Request, at uint64) bool {
	if len(r.Head)+len(loanRef{}) > noticeRoom {
		return false
	}
	t, ok := p.loans.load(r.Local)
	if ok {
		p.notify(r.Immediate, newPlacement(r.RemoteKey, at, len(r.Head))|withLoanRef, r.Head, t[:])
	}
	return ok
}

// view returns the region that r aims at, if r may reach it.
func (p *sharedPeer) view(r *Request) (*regionView, error) {
	index := int(r.RemoteKey % sharedRegions)
	serial := p.control.regions[index].serial.Load()
	if serial == 0 {
		return nil, errAccess
	}
	if index >= len(p.views) || p.views[index].serial != serial {
		if err := p.learn(index, serial); err != nil {
			return nil, err
		}
	}
	view, right := &p.views[index], RemoteWrite
	if r.Op == Read {
		right = RemoteRead
	}
	if view.key != r.RemoteKey || view.access&right == 0 || !within(r.Remote, r.size(), view.base, view.length) {
		return nil, errAccess
	}
	return view, nil
}

func (p *sharedPeer) learn(index int, serial uint64) (err error) {
	for len(p.views) <= index {
		p.views = append(p.views, regionView{})
	}
	if err := p.views[index].forget(); err != nil {
		return err
	}
	entry := &p.control.regions[index]
	view, offset := regionView{serial: serial, key: entry.key, access: entry.access, base: entry.base, length: entry.length}, entry.offset
	if memory.LoadFence(); entry.serial.Load() != serial {
		return errAccess
	}
	if offset != private {
		if view.mapped, err = shmem.Map(shmem.Place{Descriptor: p.memory, Offset: offset}, view.length); err != nil {
			return err
		}
	}
	if entry.serial.Load() != serial { // the offset may have been reused before it was mapped
		return errors.Join(errAccess, view.forget())
	}
	p.views[index] = view
	return nil
}

func (v *regionView) forget() (err error) {
	if v.mapped != nil {
		err = shmem.Unmap(v.mapped)
	}
	*v = regionView{}
	return err
}

func (p *sharedPeer) notify(immediate uint32, carried placement, head, rest []byte) {
	n := &p.outbox[p.sent&uint32(len(p.outbox)-1)]
	p.sent++
	n.immediate, n.carried = immediate, carried
	copy(n.data[copy(n.data[:], head):], rest)
	n.number.Store(p.sent)
	// The next is likely of the same size. With its lines here already, posting
	// it will cost one transfer between cores, the peer's read, and not two. Ranks
	// that share cores have no loans, and the peer's next poll would only take them back.
	if p.loans.buffers != nil {
		memory.Claim(unsafe.Pointer(&p.outbox[p.sent&uint32(len(p.outbox)-1)]), noticeHead+carried.size())
	}
	if p.control.sleeping.Load() != 0 && p.control.sleeping.Swap(0) != 0 {
		wake(p.wakePipe)
	}
}

func (p *sharedPeer) read(view *regionView, at uint64, into []byte) error {
	if view.mapped == nil {
		return p.kernelCopy(unix.SYS_PROCESS_VM_READV, into, view.base+at)
	}
	memory.Copy(into, view.mapped[at:])
	return nil
}

func (p *sharedPeer) write(view *regionView, at uint64, from []byte) error {
	if view.mapped == nil {
		return p.kernelCopy(unix.SYS_PROCESS_VM_WRITEV, from, view.base+at)
	}
	memory.Copy(view.mapped[at:], from)
	return nil
}

// kernelCopy bypasses the scheduler, as any other copy does. Go's monitor thread would take
// a long one for a call that blocks, and wake often on the ranks' cores.
func (p *sharedPeer) kernelCopy(call uintptr, local []byte, remote uint64) error {
	for len(local) > 0 {
		p.local[0] = unix.Iovec{Base: &local[0], Len: uint64(len(local))}
		p.remote[0] = unix.RemoteIovec{Base: uintptr(remote), Len: len(local)}
		n, _, errno := unix.RawSyscall6(call, uintptr(p.address.PID), uintptr(unsafe.Pointer(&p.local)), 1, uintptr(unsafe.Pointer(&p.remote)), 1, 0)
		p.local[0].Base = nil
		if errno != 0 {
			return fmt.Errorf("cannot reach the memory of process %d: %w", p.address.PID, errno)
		}
		local, remote = local[n:], remote+uint64(n)
	}
	return nil
}

// probeKernelCopy reports whether the kernel lets us read the peer's private
// memory. Containers and Yama often do not.
func (p *sharedPeer) probeKernelCopy() bool {
	var cookie [unsafe.Sizeof(p.address.Cookie)]byte
	err := p.kernelCopy(unix.SYS_PROCESS_VM_READV, cookie[:], p.address.Base)
	return err == nil && binary.NativeEndian.Uint64(cookie[:]) == p.address.Cookie
}

func (p *sharedPeer) close() error {
	var errs []error
	for i := range p.views {
		errs = append(errs, p.views[i].forget())
	}
	for _, mapped := range [][]byte{p.mem, p.loanFile} {
		if mapped != nil {
			errs = append(errs, shmem.Unmap(mapped))
		}
	}
	for _, descriptor := range []int{p.memory, p.wakePipe} {
		if descriptor >= 0 {
			errs = append(errs, unix.Close(descriptor))
		}
	}
	return errors.Join(errs...)
}
