package socket

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
)

// An Interface is one address of a network interface.
type Interface struct {
	Name    string       `json:"name"`
	Address netip.Prefix `json:"address"`        // with the length of its subnet
	Mbps    int          `json:"mbps,omitempty"` // 0 if unknown, or without a carrier
}

// maxInterfaces keeps a listener's address short.
const maxInterfaces = 8

// Interfaces returns the addresses that a listener offers, best first. Wanted
// lists names, patterns such as ib*, and subnets; if it is empty, all will do.
func Interfaces(wanted string) ([]Interface, error) {
	links, err := net.Interfaces()
	if err != nil {
		return nil, fmt.Errorf("cannot list the network interfaces: %w", err)
	}
	var all []Interface
	for _, link := range links {
		if link.Flags&net.FlagUp == 0 {
			continue
		}
		addresses, err := link.Addrs()
		if err != nil {
			return nil, fmt.Errorf("cannot list the addresses of %s: %w", link.Name, err)
		}
		for _, address := range addresses {
			if prefix, err := netip.ParsePrefix(address.String()); err == nil {
				all = append(all, Interface{link.Name, prefix, speed(link)})
			}
		}
	}
	return choose(all, wanted)
}

func speed(link net.Interface) int {
	if link.Flags&net.FlagRunning == 0 {
		return 0
	}
	text, _ := os.ReadFile("/sys/class/net/" + link.Name + "/speed")
	mbps, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	return max(mbps, 0)
}

func choose(all []Interface, wanted string) ([]Interface, error) {
	patterns := strings.FieldsFunc(wanted, func(r rune) bool { return r == ',' || r == ' ' })
	preference := func(i Interface) int { return slices.IndexFunc(patterns, i.matches) }
	chosen := slices.DeleteFunc(slices.Clone(all), func(i Interface) bool { return len(patterns) > 0 && preference(i) < 0 })
	switch {
	case len(all) == 0:
		return nil, fmt.Errorf("no network interface is up and has an address; for one host, %q is enough", "ip link set lo up")
	case len(chosen) == 0:
		return nil, fmt.Errorf("WEFT_TCP_INTERFACES=%s matches no interface that is up and has an address; this host has %s", wanted, describe(all))
	}
	slices.SortStableFunc(chosen, func(a, b Interface) int {
		return cmp.Or(a.scope()-b.scope(), preference(a)-preference(b), b.Mbps-a.Mbps, a.Address.Addr().BitLen()-b.Address.Addr().BitLen())
	})
	// Whoever can reach an address of a narrower scope can reach the widest too.
	best := chosen[0]
	if best.scope() == hostScope {
		return chosen[:1], nil
	}
	chosen = slices.DeleteFunc(chosen, func(i Interface) bool { return i.scope() != best.scope() })
	return shorten(chosen), nil
}

// shorten drops the bridges of containers and virtual machines first, and then the worst.
func shorten(list []Interface) []Interface {
	for i := len(list) - 1; i >= 0 && len(list) > maxInterfaces; i-- {
		if slices.ContainsFunc([]string{"docker*", "br-*", "virbr*", "veth*", "cni*", "kube-*"}, list[i].matches) {
			list = slices.Delete(list, i, i+1)
		}
	}
	return list[:min(len(list), maxInterfaces)]
}

func (i Interface) matches(pattern string) bool {
	if subnet, err := netip.ParsePrefix(pattern); err == nil {
		return subnet.Contains(i.Address.Addr())
	}
	named, _ := path.Match(pattern, i.Name)
	return named || pattern == i.Address.Addr().String()
}

const (
	globalScope = iota
	linkScope
	hostScope
)

func (i Interface) scope() int {
	switch ip := i.Address.Addr(); {
	case ip.IsLoopback():
		return hostScope
	case ip.Is6() && ip.IsLinkLocalUnicast():
		return linkScope
	}
	return globalScope
}

func (i Interface) String() string { return i.Name + " " + i.Address.String() }

func describe(list []Interface) string {
	var names []string
	for _, i := range list {
		names = append(names, i.String())
	}
	return strings.Join(names, ", ")
}
