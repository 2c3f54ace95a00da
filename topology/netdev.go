package topology

import (
	"net/netip"
	"os"
	"path/filepath"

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
	for _, name := range netdevNames(port) {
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

func netdevNames(port Port) []string {
	var names []string
	seen := map[string]bool{"": true}
	add := func(name string) {
		if !seen[name] {
			seen[name] = true
			names = append(names, name)
		}
	}
	if port.LinkLayer == Ethernet {
		gids := filepath.Join(port.dir(), "gid_attrs", "ndevs")
		entries, _ := os.ReadDir(gids)
		for _, entry := range entries {
			add(attribute(gids, entry.Name()))
		}
	}
	siblings := filepath.Join(port.deviceDir(), "device", "net")
	entries, _ := os.ReadDir(siblings)
	for _, entry := range entries {
		if intAttribute(0, siblings, entry.Name(), "dev_port") == port.Number-1 {
			add(entry.Name())
		}
	}
	return names
}

func queryNetdev(name string) (Netdev, error) {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return Netdev{}, err
	}
	addresses, err := netlink.AddrList(link, netlink.FAMILY_ALL)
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
