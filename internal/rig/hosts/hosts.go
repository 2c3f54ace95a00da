// Package hosts makes a cluster out of namespaces, for tests and benchmarks of TCP.
// It needs root, iproute2 and util-linux.
//
// A command runs on "head", 192.0.2.254, whose bridge leads to node1 at 192.0.2.1,
// node2 and so on, and nowhere else. A node's eth0 is cabled to the head's port1,
// port2 and so on. Nodes share files but no memory and no process ids; the head
// sees the processes of all. "ip -n node1" configures a node from the head.
package hosts

import (
	"context"
	_ "embed"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/weft-hpc/weft/internal/rig/testenv"
)

// Shell takes the place of ssh on the head.
const Shell = "/run/rsh"

const (
	marker   = "RIG_HOSTS"
	patience = 5 * time.Minute
)

//go:embed setup.sh
var setup string

// Command returns a command that runs on the head of a new cluster.
func Command(ctx context.Context, nodes int, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "unshare", append([]string{
		"--net", "--uts", "--pid", "--mount-proc", "--kill-child", "sh", "-c", setup, "hosts", fmt.Sprint(nodes),
	}, args...)...)
	cmd.Env = append(os.Environ(), marker+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

// On returns the words that run a command on a node, from the head. The command is
// their child, and is killed with them.
func On(node string, args ...string) []string { return append([]string{"/run/on", node}, args...) }

// Names returns the first so many nodes.
func Names(nodes int) []string {
	names := make([]string, nodes)
	for i := range names {
		names[i] = fmt.Sprint("node", i+1)
	}
	return names
}

// Enter reruns the calling test on the head of a new cluster, and returns true only there:
//
//	if !hosts.Enter(t, 2) {
//		return
//	}
func Enter(t *testing.T, nodes int) bool {
	t.Helper()
	if os.Getenv(marker) != "" {
		return true
	}
	if testing.Short() {
		t.Skip("-short makes no hosts")
	}
	testenv.NeedRoot(t)
	testenv.Need(t, "ip", "unshare", "nsenter", "setpriv")
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(t.Name()), "/", "$/^") + "$"
	output, err := Command(ctx, nodes, os.Args[0], "-test.v", "-test.parallel=6", "-test.run="+pattern).CombinedOutput()
	if err != nil || !strings.Contains(string(output), "--- PASS: "+t.Name()+" ") {
		t.Fatalf("on the test cluster: %v\n%s", err, output)
	}
	t.Logf("on the test cluster:\n%s", output)
	return false
}

// Configure runs a shell script on the head, which must succeed.
func Configure(t testing.TB, script string) {
	t.Helper()
	if os.Getenv(marker) == "" {
		t.Fatal("this is not the test cluster")
	}
	if output, err := exec.CommandContext(testenv.Context(t), "sh", "-ec", script).CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", script, err, output)
	}
}
