package systest

import (
	"context"
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/weft-hpc/weft/internal/rig"
	"github.com/weft-hpc/weft/internal/rig/testenv"
)

const rails = 2

// A cluster is two guests with two rails between them, and the programs to run.
type cluster struct {
	*rig.Rig
	weft, weftrun, rank, ssh string
	sshd                     []string
}

func bootCluster(t *testing.T) cluster {
	testenv.Need(t, "tc", "ip", "rdma", "prlimit", "setpriv", "mpiexec.mpich")
	c := cluster{weft: testenv.Build(t, "cmd/weft"), weftrun: testenv.Build(t, "cmd/weftrun")}
	rank := testenv.Build(t, "./rank")
	c.sshd, c.ssh = testenv.SSH(t)
	c.Rig = rig.Start(t, rig.Config{Guests: 2, Rails: rails})
	c.rank = "/usr/local/bin/rank" // an ordinary user may be unable to enter the checkout
	for _, guest := range c.Guests {
		run(t, guest, "install", "-D", rank, c.rank)
	}
	return c
}

// place puts rank r in guest guests[r].
func (c cluster) place(guests ...int) layout {
	l := layout{dir: c.Dir, program: c.rank}
	for _, guest := range guests {
		l.guests = append(l.guests, c.Guests[guest])
	}
	return l
}

// launch runs a command under MPICH's mpiexec, on ranks in both guests. In its
// manual mode mpiexec prints a command for each host, and so needs no ssh.
func (c cluster) launch(t *testing.T, ranksPerGuest int, args ...string) *process {
	t.Helper()
	first, second := c.Guests[0], c.Guests[1]
	mpiexec := start(t, first, append([]string{
		"mpiexec.mpich", "-launcher", "manual", "-localhost", first.Address(0), "-hosts", first.Address(0) + "," + second.Address(0),
		"-ppn", fmt.Sprint(ranksPerGuest), "-n", fmt.Sprint(2 * ranksPerGuest),
	}, args...)...)
	mpiexec.await(t, "HYDRA_LAUNCH_END")
	for i, line := range regexp.MustCompile(`HYDRA_LAUNCH: (.*)`).FindAllStringSubmatch(mpiexec.output(), -1) {
		start(t, c.Guests[i], strings.Fields(line[1])...)
	}
	return mpiexec
}

// impair applies a netem rule, such as "loss 2%", to both ends of some rails
// until the test ends.
func (c cluster) impair(t *testing.T, rule string, onRails ...int) {
	t.Helper()
	for _, guest := range c.Guests {
		for _, rail := range onRails {
			device := fmt.Sprint("eth", rail)
			run(t, guest, strings.Fields("tc qdisc add dev "+device+" root netem limit 16384 "+rule)...)
			undo(t, guest, "tc qdisc del dev "+device+" root")
		}
	}
}

// undo runs a command when the test ends, by when its context has.
func undo(t *testing.T, guest *rig.Guest, command string) {
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
		defer cancel()
		if output, err := guest.Run(ctx, strings.Fields(command)...); err != nil {
			t.Errorf("%s: %v\n%s", command, err, output)
		}
	})
}

// count returns a function that tells how far a counter of each of guest 0's
// devices has moved since. It asks iproute2, to be independent of Weft.
func (c cluster) count(t *testing.T, counter string) func() [rails]int {
	read := func() (values [rails]int) {
		t.Helper()
		var devices []map[string]any
		if err := json.Unmarshal([]byte(run(t, c.Guests[0], "rdma", "--json", "statistic", "show")), &devices); err != nil || len(devices) != rails {
			t.Fatalf("rdma statistic: %v, %v", devices, err)
		}
		for rail := range values {
			values[rail] = int(devices[rail][counter].(float64))
		}
		return values
	}
	before := read()
	return func() [rails]int {
		moved := read()
		for rail := range moved {
			moved[rail] -= before[rail]
		}
		t.Logf("%s, by rail: %v", counter, moved)
		return moved
	}
}
