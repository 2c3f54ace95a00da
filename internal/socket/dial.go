package socket

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// headStart is how long one route is tried alone before the next is tried too.
const headStart = 100 * time.Millisecond

// A route is one way that may lead to a listener.
type route struct {
	target string
	subnet netip.Prefix // this host's that holds the target, if any
	rank   int          // lower is likelier
}

// A Dialer connects to listeners. Several goroutines may use one.
type Dialer struct {
	interfaces []Interface
	lastSubnet atomic.Pointer[netip.Prefix] // over which a dial succeeded
}

// NewDialer returns a dialer that prefers the subnets of these [Interfaces].
func NewDialer(wanted string) (*Dialer, error) {
	interfaces, err := Interfaces(wanted)
	return &Dialer{interfaces: interfaces}, err
}

// Dial connects to the listener at an address. It gives each of that host's IP
// addresses reach to take the connection; ctx bounds the wait for the process.
func (d *Dialer) Dial(ctx context.Context, encoded []byte, tag uint32, reach time.Duration) (*net.TCPConn, error) {
	to, err := decodeAddress(encoded)
	if err != nil {
		return nil, err
	}
	for routes := d.routes(to); ; {
		found, err := race(ctx, routes, to.secret, reach)
		if err != nil {
			return nil, err
		}
		err = during(ctx, found.conn, func() error { return to.secret.respond(found.conn, found.challenge, tag) })
		if err == nil {
			d.lastSubnet.Store(&found.subnet)
			return found.conn, nil
		}
		if !dropped(err) {
			return nil, fmt.Errorf("%s: %w", found.target, err)
		}
		time.Sleep(proofTime) // the listener is crowded
	}
}

func dropped(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, unix.ECONNRESET) || errors.Is(err, unix.EPIPE)
}

// routes orders a listener's addresses. One that this host has too comes last:
// unless the listener is on this host, it is the likes of docker0.
func (d *Dialer) routes(to address) (routes []route) {
	const proven, neighbouring, routed, own = 0, 1, 2, 3
	for _, ip := range to.ips {
		if ip.Is6() && ip.IsLinkLocalUnicast() {
			for _, i := range d.interfaces {
				routes = append(routes, route{target: netip.AddrPortFrom(ip.WithZone(i.Name), to.port).String(), rank: routed})
			}
			continue
		}
		r := route{target: netip.AddrPortFrom(ip, to.port).String(), rank: routed}
		if i := slices.IndexFunc(d.interfaces, func(i Interface) bool { return i.Address.Contains(ip) }); i >= 0 {
			r.subnet, r.rank = d.interfaces[i].Address, neighbouring
		}
		if slices.ContainsFunc(d.interfaces, func(i Interface) bool { return i.Address.Addr() == ip }) {
			r.rank = own
		} else if last := d.lastSubnet.Load(); last != nil && *last == r.subnet {
			r.rank = proven
		}
		routes = append(routes, r)
	}
	slices.SortStableFunc(routes, func(a, b route) int { return a.rank - b.rank })
	return routes
}

// An attempt is a route, followed as far as the listener's challenge.
type attempt struct {
	route
	conn      *net.TCPConn
	challenge []byte
	err       error
}

// race returns the first route on which the listener answers.
func race(ctx context.Context, routes []route, s secret, reach time.Duration) (attempt, error) {
	ctx, cancel := context.WithCancel(ctx)
	results := make(chan attempt, len(routes))
	var running sync.WaitGroup
	defer func() {
		cancel()
		running.Wait()
		for len(results) > 0 {
			if late := <-results; late.err == nil {
				late.conn.Close()
			}
		}
	}()
	var failures []string
	for next := 0; len(failures) < len(routes); next++ {
		var tryNext <-chan time.Time
		if next < len(routes) {
			r := routes[next]
			running.Go(func() { results <- r.try(ctx, s, reach) })
			tryNext = time.After(headStart)
		}
		select {
		case <-tryNext:
		case a := <-results:
			if a.err == nil {
				return a, nil
			}
			failures = append(failures, fmt.Sprintf("%s: %v", a.target, a.err))
		}
	}
	return attempt{}, fmt.Errorf("no address leads to it (%s)", strings.Join(failures, "; "))
}

func (r route) try(ctx context.Context, s secret, reach time.Duration) attempt {
	dialer := net.Dialer{Timeout: reach}
	conn, err := dialer.DialContext(ctx, "tcp", r.target)
	if err != nil {
		if detailed, ok := errors.AsType[*net.OpError](err); ok {
			err = detailed.Err
		}
		return attempt{route: r, err: err}
	}
	a := attempt{route: r, conn: conn.(*net.TCPConn)}
	a.err = during(ctx, a.conn, func() (err error) {
		a.challenge, err = s.awaitChallenge(a.conn)
		return err
	})
	return a
}

// during runs a step of the handshake, and closes conn if that fails or ctx ends.
func during(ctx context.Context, conn *net.TCPConn, step func() error) error {
	// A Close on another goroutine could leave the descriptor open after this returns.
	stop := context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Unix(1, 0)) })
	err := step()
	if !stop() {
		err = context.Cause(ctx)
	}
	if err != nil {
		conn.Close()
	}
	return err
}
