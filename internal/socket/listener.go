package socket

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/weft-hpc/weft/internal/settings"
)

const (
	// At most maxUnproven connections are in the handshake. The oldest makes way for
	// a new one once it has had proofTime; if it belongs to the job, it dials again.
	maxUnproven = 64
	proofTime   = 50 * time.Millisecond
	// strayTime is how long a silent connection is kept while there is room.
	strayTime = 30 * time.Second
)

// Config says where to listen, and what to do with a connection.
type Config struct {
	Interfaces string // as in WEFT_TCP_INTERFACES
	Ports      string // as in WEFT_TCP_PORTS
	// Accept takes over a proven connection, with its dialer's tag. It must not block.
	Accept func(tag uint32, conn *net.TCPConn)
}

// A Listener answers the job's connections in the background, and dials other listeners.
type Listener struct {
	*Dialer
	address address
	socket  net.Listener
	accept  func(uint32, *net.TCPConn)
	running sync.WaitGroup

	mu       sync.Mutex
	unproven []arrival // oldest first
}

type arrival struct {
	conn *net.TCPConn
	at   time.Time
}

// Listen opens a TCP port.
func Listen(config Config) (*Listener, error) {
	dialer, err := NewDialer(config.Interfaces)
	if err != nil {
		return nil, err
	}
	l, interfaces := &Listener{Dialer: dialer, accept: config.Accept}, dialer.interfaces
	_, _ = rand.Read(l.address.secret[:]) // it cannot fail
	for _, i := range interfaces {
		l.address.ips = append(l.address.ips, i.Address.Addr())
	}
	host := "" // one socket serves all the addresses
	if len(interfaces) == 1 && interfaces[0].scope() == hostScope {
		host = l.address.ips[0].String()
	}
	if l.socket, err = listenInRange(host, config.Ports); err != nil {
		return nil, err
	}
	l.address.port = l.socket.Addr().(*net.TCPAddr).AddrPort().Port()
	l.running.Go(l.serve)
	return l, nil
}

func listenInRange(host, ports string) (socket net.Listener, err error) {
	first, last, err := settings.PortRange(ports)
	if err != nil {
		return nil, fmt.Errorf("WEFT_TCP_PORTS=%s: %w", ports, err)
	}
	var config net.ListenConfig
	config.SetMultipathTCP(false)
	for port := first; port <= last; port++ {
		if socket, err = config.Listen(context.Background(), "tcp", net.JoinHostPort(host, fmt.Sprint(port))); err == nil {
			return socket, nil
		}
	}
	if ports != "" {
		return nil, fmt.Errorf("no port of WEFT_TCP_PORTS=%s is free, and each rank of a host needs its own: %w", ports, err)
	}
	return nil, err
}

// Address returns what a dialer needs, which includes the secret.
func (l *Listener) Address() []byte { return l.address.encode() }

// Close returns once Accept will not be called again.
func (l *Listener) Close() {
	l.socket.Close()
	l.running.Wait()
}

func (l *Listener) serve() {
	defer l.dropUnproven(0, 0)
	for {
		accepted, err := l.socket.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // out of descriptors, most likely
			l.dropUnproven(0, proofTime)
			time.Sleep(proofTime)
		case !l.offers(accepted.LocalAddr()):
			accepted.Close()
		default:
			l.beginHandshake(accepted.(*net.TCPConn))
		}
	}
}

func (l *Listener) beginHandshake(conn *net.TCPConn) {
	for !l.dropUnproven(maxUnproven-1, proofTime) {
		time.Sleep(time.Millisecond)
	}
	// Only a dialer that has had its challenge knows to try again if it is dropped.
	challenge, err := l.address.secret.challenge(conn)
	if err != nil {
		conn.Close()
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unproven = append(l.unproven, arrival{conn, time.Now()})
	l.running.Go(func() { l.finishHandshake(conn, challenge) })
}

func (l *Listener) offers(local net.Addr) bool {
	return slices.Contains(l.address.ips, local.(*net.TCPAddr).AddrPort().Addr().Unmap().WithZone(""))
}

// dropUnproven closes connections older than age, and reports whether that left at most keep.
func (l *Listener) dropUnproven(keep int, age time.Duration) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	for len(l.unproven) > keep && time.Since(l.unproven[0].at) >= age {
		l.unproven[0].conn.Close()
		l.unproven = slices.Delete(l.unproven, 0, 1)
	}
	return len(l.unproven) <= keep
}

func (l *Listener) finishHandshake(conn *net.TCPConn, challenge []byte) {
	_ = conn.SetReadDeadline(time.Now().Add(strayTime)) // it fails only if closed, as the rest then does
	tag, proof, err := l.address.secret.verify(conn, challenge)
	l.mu.Lock()
	l.unproven = slices.DeleteFunc(l.unproven, func(a arrival) bool { return a.conn == conn })
	l.mu.Unlock()
	if err != nil || conn.SetReadDeadline(time.Time{}) != nil || Send(conn, proof) != nil {
		conn.Close()
		return
	}
	l.accept(tag, conn)
}
