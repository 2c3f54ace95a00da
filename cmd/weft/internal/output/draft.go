package output

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/cmd/weft/internal/job"
	"github.com/weft-hpc/weft/internal/fault"
)

// A draft is a file in the making, in the folder of the one that it will become.
//
// Where it can, it has no name, so that not even SIGKILL leaves it behind: the
// other ranks of the host reach it through /proc. Ranks on other hosts, and file
// systems such as NFS, need a name; then any rank that fails removes it.
type draft struct {
	draftAddress
	file *os.File // nil on ranks that do not write
}

type draftAddress struct {
	Name          string // hidden; an anonymous draft has it only while it is published
	Proc          string // the way to an anonymous draft, or ""
	Device, Inode uint64
}

func newDraft(path string, anonymous bool) (*draft, error) {
	folder, _ := filepath.Split(path)
	d := &draft{draftAddress: draftAddress{Name: folder + ".weft-" + rand.Text()}}
	mode := fs.FileMode(0o666)
	if old, err := os.Stat(path); err == nil {
		mode = old.Mode().Perm() | 0o200 // no more readable than what it replaces
	}
	if anonymous && d.openAnonymous(cmp.Or(folder, "."), mode) {
		return d, nil
	}
	var err error
	d.file, err = os.OpenFile(d.Name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	return d, err
}

func (d *draft) openAnonymous(folder string, mode fs.FileMode) bool {
	file, err := os.OpenFile(folder, os.O_WRONLY|unix.O_TMPFILE, mode)
	if err != nil {
		return false
	}
	proc := fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), file.Fd())
	var direct, indirect unix.Stat_t
	if unix.Fstat(int(file.Fd()), &direct) != nil || unix.Stat(proc, &indirect) != nil || direct.Ino != indirect.Ino {
		file.Close()
		return false
	}
	d.file, d.Proc, d.Device, d.Inode = file, proc, direct.Dev, direct.Ino
	return true
}

// join opens the draft that rank 0 made.
func (d *draft) join() (err error) {
	if d.Proc != "" {
		// In another process namespace the path is somebody else's file.
		var found unix.Stat_t
		if err := unix.Stat(d.Proc, &found); err != nil || found.Dev != d.Device || found.Ino != d.Inode {
			return errors.New("the draft is out of reach")
		}
	}
	d.file, err = os.OpenFile(cmp.Or(d.Proc, d.Name), os.O_WRONLY, 0)
	return err
}

// shareDraft makes a draft on rank 0 and, unless that is to write alone, opens
// it on the others.
func (d *Destination) shareDraft(ctx context.Context, rootAlone bool) (*draft, error) {
	oneHost := true
	for rank := range d.comm.Size() {
		oneHost = oneHost && d.comm.Host(rank) == d.comm.Host(0)
	}
	if oneHost || rootAlone {
		if shared, err := d.tryDraft(ctx, true, rootAlone); !fault.IsAgreed(err) {
			return shared, err
		}
	}
	return d.tryDraft(ctx, false, rootAlone)
}

func (d *Destination) tryDraft(ctx context.Context, anonymous, rootAlone bool) (*draft, error) {
	shared := new(draft)
	address, err := job.FromRoot(ctx, d.comm, func() (draftAddress, error) {
		made, err := newDraft(d.Path, anonymous)
		if err == nil {
			shared = made
		}
		return shared.draftAddress, d.explain(err)
	})
	if err == nil {
		if shared.draftAddress = address; shared.file == nil && !rootAlone {
			if err = d.explain(shared.join()); err != nil {
				rank := d.comm.Rank()
				err = fmt.Errorf("%w on rank %d (%s); its folder must be on a file system that all ranks share", err, rank, d.comm.Host(rank))
			}
		}
		err = job.Agree(ctx, d.comm, err)
	}
	if err != nil {
		shared.discard()
		return nil, err
	}
	return shared, nil
}

// flush is where a network file system reports a full disk.
func (d *draft) flush() error {
	if d.file == nil {
		return nil
	}
	if err := d.file.Sync(); err != nil && !errors.Is(err, errors.ErrUnsupported) && !errors.Is(err, unix.EINVAL) {
		return err
	}
	return nil
}

// publish puts the draft in place in one step, with the permissions of the file
// that it replaces.
func (d *draft) publish(path string) error {
	if old, err := os.Stat(path); err == nil {
		_ = d.file.Chmod(old.Mode().Perm()) // some file systems have no permissions
	}
	if d.Proc != "" {
		if err := unix.Linkat(unix.AT_FDCWD, d.Proc, unix.AT_FDCWD, d.Name, unix.AT_SYMLINK_FOLLOW); err != nil {
			return err
		}
	}
	return os.Rename(d.Name, path)
}

// discard does no harm to a draft that is published.
func (d *draft) discard() {
	if d.file != nil {
		d.file.Close()
	}
	d.unlink()
}

func (d *draft) unlink() {
	if d.Name != "" {
		os.Remove(d.Name)
	}
}
