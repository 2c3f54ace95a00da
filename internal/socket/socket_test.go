package socket

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/weft-hpc/weft/internal/rig/testenv"
)

const reach = 5 * time.Second

func TestMain(m *testing.M) {
	if role := os.Getenv(roleVariable); role != "" {
		if err := play(role); err != nil {
			fmt.Println(err)
			os.Exit(1)
		}
		return
	}
	goleak.VerifyTestMain(m)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// listen returns a listener on the loopback, and the tags that it has accepted.
func listen(t *testing.T, ports string) (*Listener, chan uint32) {
	tags := make(chan uint32, 1000)
	l, err := Listen(Config{Interfaces: "127.0.0.1", Ports: ports, Accept: func(tag uint32, conn *net.TCPConn) {
		tags <- tag
		conn.Close()
	}})
	must(t, err)
	t.Cleanup(l.Close)
	return l, tags
}

func connectPlainly(t *testing.T, l *Listener) *net.TCPConn {
	conn, err := net.DialTimeout("tcp", l.socket.Addr().String(), time.Minute)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	return conn.(*net.TCPConn)
}

func TestStraysNeitherEnterNorStall(t *testing.T) {
	l, tags := listen(t, "")
	const strays = 600
	for i := range strays {
		conn := connectPlainly(t, l)
		_, err := conn.Write([][]byte{nil, []byte("GET / HTTP/1.0\r\n\r\n"), bytes.Repeat([]byte{byte(i)}, 500)}[i%3])
		must(t, err)
	}
	began := time.Now()
	conn, err := l.Dial(testenv.Context(t), l.Address(), 7, time.Minute)
	must(t, err)
	conn.Close()
	if time.Since(began) >= strayTime {
		t.Error("the dial waited for the strays to time out")
	}
	l.mu.Lock()
	kept := len(l.unproven)
	l.mu.Unlock()
	if l.Close(); kept > maxUnproven || len(tags) != 1 || <-tags != 7 {
		t.Errorf("kept %d strays, and accepted other than the one dial", kept)
	}
}

func TestProofNeedsTheSecretAndTheNonce(t *testing.T) {
	l, tags := listen(t, "")
	first, second := connectPlainly(t, l), connectPlainly(t, l)
	challenge, err := l.address.secret.awaitChallenge(first)
	must(t, err)
	if err := (secret{1}).respond(first, challenge, 1); !dropped(err) {
		t.Errorf("another secret got %v", err)
	}
	_, err = l.address.secret.awaitChallenge(second)
	must(t, err)
	if err := l.address.secret.respond(second, challenge, 2); !dropped(err) {
		t.Errorf("the response to another challenge got %v", err)
	}
	if l.Close(); len(tags) > 0 {
		t.Error("accepted a connection")
	}
}

func TestDialerChecksTheListener(t *testing.T) {
	l, _ := listen(t, "")
	for name, first := range map[string][]byte{
		"another name":         make([]byte, nameBytes+nonceBytes),
		"a name without proof": append(l.address.secret.name(), make([]byte, nonceBytes+proofBytes)...),
	} {
		stranger, err := net.Listen("tcp", "127.0.0.1:0")
		must(t, err)
		go func() {
			if conn, err := stranger.Accept(); err == nil {
				_, _ = conn.Write(first)
				_, _ = io.Copy(io.Discard, conn)
				conn.Close()
			}
		}()
		to := l.address
		to.port = stranger.Addr().(*net.TCPAddr).AddrPort().Port()
		if _, err := l.Dial(testenv.Context(t), to.encode(), 0, reach); !strings.Contains(fmt.Sprint(err), errStranger.Error()) {
			t.Errorf("%s: got %v", name, err)
		}
		stranger.Close()
	}
}

func TestPortRange(t *testing.T) {
	taken, _ := listen(t, "")
	port := taken.address.port
	if _, err := Listen(Config{Interfaces: "lo", Ports: fmt.Sprint(port)}); !strings.Contains(fmt.Sprint(err), "no port of WEFT_TCP_PORTS") {
		t.Errorf("got %v", err)
	}
	if next, _ := listen(t, fmt.Sprint(port, "-65535")); next.address.port <= port {
		t.Errorf("listens on %d, in a range above %d", next.address.port, port)
	}
}

func TestCutAddresses(t *testing.T) {
	whole := address{port: 1, ips: []netip.Addr{netip.MustParseAddr("2001:db8::1")}}.encode()
	must(t, CheckAddress(whole))
	for size := range len(whole) {
		if err := CheckAddress(whole[:size]); !errors.Is(err, errAddress) {
			t.Errorf("%d bytes of %d: got %v", size, len(whole), err)
		}
	}
}

func TestChoose(t *testing.T) {
	at := func(name, prefix string, mbps int) Interface {
		return Interface{name, netip.MustParsePrefix(prefix), mbps}
	}
	all := []Interface{
		at("lo", "127.0.0.1/8", 0), at("eth0", "2001:db8::1/64", 1000), at("eth0", "192.0.2.1/24", 1000), at("eth0", "fe80::1/64", 1000),
		at("eth1", "fe80::2/64", 1000), at("ib0", "198.51.100.1/24", 100_000),
	}
	for wanted, want := range map[string]string{
		"":                 "ib0 198.51.100.1/24, eth0 192.0.2.1/24, eth0 2001:db8::1/64",
		"192.0.2.0/24,ib*": "eth0 192.0.2.1/24, ib0 198.51.100.1/24",
		"2001:db8::1":      "eth0 2001:db8::1/64",
		"lo,eth1":          "eth1 fe80::2/64",
		"lo":               "lo 127.0.0.1/8",
		"wlan0":            "WEFT_TCP_INTERFACES=wlan0 matches no interface that is up and has an address; this host has " + describe(all),
	} {
		chosen, err := choose(all, wanted)
		if got := describe(chosen); got != want && fmt.Sprint(err) != want {
			t.Errorf("%q: got %s, %v", wanted, got, err)
		}
	}
	for i := range 2 * maxInterfaces {
		all = append(all, at(fmt.Sprint("br-", i), fmt.Sprintf("203.0.113.%d/32", i), 10_000))
	}
	if chosen, _ := choose(all, ""); len(chosen) != maxInterfaces || !strings.Contains(describe(chosen), "eth0 192.0.2.1/24") {
		t.Errorf("among many bridges: got %s", describe(chosen))
	}
}
