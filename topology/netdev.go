package topology

import (
	"errors"
	"iter"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"

	"github.com/vishvananda/netlink"
)

// A Netdev is the network interface that shares a port: the Ethernet interface
// under RoCE, or IP over InfiniBand.
type Netdev struct {
	Name      string       `json:"name"`
	MTU       int          `json:"mtu,omitempty"`
	Addresses []netip.Addr `json:"addresses,omitempty"` // without the link-local ones
}

// netdevOf returns the port's first interface that has an address, or else its
// first. Under RoCE the address may be on a VLAN above the adapter's own.
func (s system) netdevOf(port Port) Netdev {
	var first Netdev
	for name := range netdevNames(port) {
		netdev, err := s.netdev(name)
		if err != nil {
			netdev = Netdev{Name: name} // it is in another network namespace
		}
		if len(netdev.Addresses) > 0 {
			return netdev
		}
		if first.Name == "" {
			first = netdev
		}
	}
	return first
}

// netdevNames yields lazily, because a GID table has hundreds of entries and the
// first nearly always serves.
func netdevNames(port Port) iter.Seq[string] {
	const maxGIDs = 256 // what an address handle can index
	return func(yield func(string) bool) {
		seen := map[string]bool{"": true}
		offer := func(name string) bool {
			isNew := !seen[name]
			seen[name] = true
			return !isNew || yield(name)
		}
		for gid := 0; port.LinkLayer == Ethernet && gid < maxGIDs; gid++ {
			if !offer(attribute(port.dir(), "gid_attrs", "ndevs", strconv.Itoa(gid))) {
				return
			}
		}
		siblings := filepath.Join(port.deviceDir(), "device", "net")
		entries, _ := os.ReadDir(siblings)
		for _, entry := range entries {
			if intAttribute(0, siblings, entry.Name(), "dev_port") == port.Number-1 && !offer(entry.Name()) {
				return
			}
		}
	}
}

func queryNetdev(name string) (Netdev, error) {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return Netdev{}, err
	}
	addresses, err := uninterrupted(func() ([]netlink.Addr, error) { return netlink.AddrList(link, netlink.FAMILY_ALL) })
	if err != nil {
		return Netdev{}, err
	}
	netdev := Netdev{Name: name, MTU: link.Attrs().MTU}
	for _, address := range addresses {
		if ip, ok := netip.AddrFromSlice(address.IP); ok && !ip.IsLinkLocalUnicast() {
			netdev.Addresses = append(netdev.Addresses, ip.Unmap())
		}
	}
	return netdev, nil
}

// uninterrupted repeats a listing that the kernel interrupted, as it does when
// any address on the host changes meanwhile. If they never settle, the last
// listing is the best there is.
func uninterrupted(list func() ([]netlink.Addr, error)) (addresses []netlink.Addr, err error) {
	const tries = 20
	for range tries {
		if addresses, err = list(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			return addresses, err
		}
	}
	return addresses, nil
}
