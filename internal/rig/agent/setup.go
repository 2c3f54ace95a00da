package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/internal/rig/wire"
)

const (
	virtio9p = "trans=virtio,version=9p2000.L,msize=512000"
	// railMTU leaves room for RoCE's largest payload, 4096 bytes.
	railMTU = 4200
	// railQueue holds any burst. RoCE expects a fabric that drops nothing, and
	// Soft-RoCE answers a read all at once.
	railQueue = 16384
)

func loadModules() error {
	paths, err := filepath.Glob(filepath.Join("/", wire.ModuleDir, "*"))
	if err != nil {
		return err
	}
	for _, path := range paths {
		image, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		if err := unix.InitModule(image, ""); err != nil {
			return fmt.Errorf("loading %s: %w", path, err)
		}
	}
	return nil
}

func mount(source, target, fsType, options string) error {
	if err := os.MkdirAll(target, 0o755); err != nil {
		return err
	}
	if err := unix.Mount(source, target, fsType, 0, options); err != nil {
		return fmt.Errorf("mounting %s on %s: %w", source, target, err)
	}
	return nil
}

// enterHostRoot makes the host's files the guest's root. They lie under an
// overlay in memory, so that all of them, /tmp too, can be both seen and changed
// while the host's copies stay as they are.
func enterHostRoot() error {
	if err := mount("none", "/scratch", "tmpfs", ""); err != nil {
		return err
	}
	if err := cmp.Or(os.Mkdir("/scratch/upper", 0o755), os.Mkdir("/scratch/work", 0o755)); err != nil {
		return err
	}
	for _, m := range [][4]string{
		{wire.RootTag, "/host", "9p", virtio9p + ",cache=loose"},
		{"overlay", "/new", "overlay", "lowerdir=/host,upperdir=/scratch/upper,workdir=/scratch/work"},
		{"none", "/new/proc", "proc", ""},
		{"none", "/new/sys", "sysfs", ""},
		{"none", "/new/dev", "devtmpfs", ""},
		{"none", "/new/dev/shm", "tmpfs", ""},
		{"none", "/new/dev/pts", "devpts", ""},
	} {
		if err := mount(m[0], m[1], m[2], m[3]); err != nil {
			return err
		}
	}
	return cmp.Or(
		os.Chdir("/new"),
		unix.Mount(".", "/", "", unix.MS_MOVE, ""),
		unix.Chroot("."),
		os.Symlink("/proc/self/fd", "/dev/fd"),
		os.Symlink("/proc/self/fd/0", "/dev/stdin"),
		os.Symlink("/proc/self/fd/1", "/dev/stdout"),
		os.Symlink("/proc/self/fd/2", "/dev/stderr"),
	)
}

func configure(setup wire.Setup) error {
	for i, dir := range setup.Shared {
		if err := mount(wire.SharedTag(i), dir, "9p", virtio9p+",cache=mmap"); err != nil {
			return err
		}
	}
	// Debian's default, fq_codel, drops packets that have waited a few milliseconds.
	if err := os.WriteFile("/proc/sys/net/core/default_qdisc", []byte("pfifo_fast"), 0); err != nil {
		return err
	}
	for rail := range setup.Rails {
		if err := addRail(setup, rail); err != nil {
			return fmt.Errorf("rail %d: %w", rail, err)
		}
	}
	loopback, err := netlink.LinkByName("lo")
	if err != nil {
		return err
	}
	hosts := "127.0.0.1 localhost\n"
	for guest := range 2 {
		hosts += wire.Address(guest, 0) + " " + wire.Hostname(guest) + "\n"
	}
	return cmp.Or(
		netlink.LinkSetUp(loopback),
		unix.Sethostname([]byte(wire.Hostname(setup.Guest))),
		os.RemoveAll("/etc/hosts"),
		os.WriteFile("/etc/hosts", []byte(hosts), 0o644),
		unix.Setrlimit(unix.RLIMIT_MEMLOCK, &unix.Rlimit{Cur: unix.RLIM_INFINITY, Max: unix.RLIM_INFINITY}),
	)
}

// addRail puts the Soft-RoCE device rxeN on the interface ethN.
func addRail(setup wire.Setup, rail int) error {
	name := fmt.Sprint("eth", rail)
	if !setup.Cabled {
		attributes := netlink.NewLinkAttrs()
		attributes.Name = name
		if err := netlink.LinkAdd(&netlink.Dummy{LinkAttrs: attributes}); err != nil {
			return err
		}
	}
	link, err := netlink.LinkByName(name)
	if err != nil {
		return err
	}
	address, err := netlink.ParseAddr(wire.Address(setup.Guest, rail) + "/28")
	if err != nil {
		return err
	}
	return cmp.Or(
		netlink.LinkSetMTU(link, railMTU),
		netlink.LinkSetTxQLen(link, railQueue),
		netlink.AddrAdd(link, address),
		netlink.LinkSetUp(link),
		netlink.RdmaLinkAdd(fmt.Sprint("rxe", rail), "rxe", name),
	)
}
