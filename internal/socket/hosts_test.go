package socket

import (
	"bufio"
	"context"
	"encoding/hex"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/weft-hpc/weft/internal/rig/hosts"
	"github.com/weft-hpc/weft/internal/rig/testenv"
)

// roleVariable makes the test program listen, or else dial the address that it holds.
const roleVariable = "SOCKET_TEST_ROLE"

// play listens on the same port on every host, so that a dialer can meet its own listener.
func play(role string) error {
	l, err := Listen(Config{Interfaces: os.Getenv("WANTED"), Ports: "50000", Accept: func(_ uint32, conn *net.TCPConn) { conn.Close() }})
	if err != nil {
		return err
	}
	defer l.Close()
	if role == "listen" {
		fmt.Printf("%x\n", l.Address())
		_, err := io.Copy(io.Discard, os.Stdin)
		return err
	}
	to, err := hex.DecodeString(role)
	if err != nil {
		return err
	}
	conn, err := l.Dial(context.Background(), to, 0, 3*time.Second)
	if err == nil {
		fmt.Println("reached", conn.RemoteAddr())
	}
	return err
}

func TestAwkwardHosts(t *testing.T) {
	// Each script runs for node $i. Bridges without ports lead nowhere.
	const (
		docker = `ip -n node$i link add docker0 up type bridge; ip -n node$i address add 203.0.113.1/24 dev docker0`
		// It sorts before eth0, and what is sent on it vanishes.
		deadEnd = `ip -n node$i link add eth1 up type veth peer name stub$i netns 1; ip link set stub$i up
			ip -n node$i address add 198.51.100.$i/24 dev eth1; ip -n node$i link set eth1 arp off`
		noIPv4 = `ip -n node$i -4 address flush dev eth0`
		ipv6   = `ip -n node$i address add 2001:db8::$i/64 dev eth0 nodad`
	)
	for name, test := range map[string]struct{ script, wanted, want string }{
		"docker0 everywhere":      {docker, "docker0,eth0", "reached 192.0.2.1:50000"},
		"only docker0":            {docker, "docker0", "203.0.113.1:50000: another program answers there"},
		"a dead end first":        {deadEnd, "eth1,eth0", "reached 192.0.2.1:50000"},
		"only a dead end":         {deadEnd, "eth1", "no address leads to it (198.51.100.1:50000: i/o timeout)"},
		"IPv6 only":               {noIPv4 + ";" + ipv6, "", "reached [2001:db8::1]:50000"},
		"link-local only":         {`ip -n node$i address flush dev eth0; ip -n node$i address add fe80::$i/64 dev eth0 nodad`, "", "reached [fe80::1%eth0]:50000"},
		"all of these, unguided":  {strings.Join([]string{docker, deadEnd, noIPv4, ipv6}, ";"), "", "reached [2001:db8::1]:50000"},
		"a subnet that was named": {ipv6, "2001:db8::/32", "reached [2001:db8::1]:50000"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if !hosts.Enter(t, 2) {
				return
			}
			hosts.Configure(t, "for i in 1 2; do "+test.script+"; done")
			on := func(node, role string) *exec.Cmd {
				args := hosts.On(node, "env", roleVariable+"="+role, "WANTED="+test.wanted, os.Args[0])
				return exec.CommandContext(testenv.Context(t), args[0], args[1:]...)
			}
			listener := on("node1", "listen")
			input, err := listener.StdinPipe()
			must(t, err)
			output, err := listener.StdoutPipe()
			must(t, err)
			must(t, listener.Start())
			address, err := bufio.NewReader(output).ReadString('\n')
			must(t, err)
			if got, _ := on("node2", strings.TrimSpace(address)).CombinedOutput(); !strings.Contains(string(got), test.want) {
				t.Errorf("got %q, want %q", got, test.want)
			}
			input.Close()
			must(t, listener.Wait())
		})
	}
}
