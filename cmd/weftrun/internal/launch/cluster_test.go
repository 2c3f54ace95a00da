package launch_test

import (
	"context"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/weft-hpc/weft/internal/rig"
	"github.com/weft-hpc/weft/internal/rig/hosts"
	"github.com/weft-hpc/weft/internal/rig/testenv"
)

var nodes = hosts.Names(2)

// onTestCluster is [hosts.Enter] for a test that needs these programs.
func onTestCluster(t *testing.T, programs ...string) bool {
	testenv.Need(t, programs...)
	t.Parallel()
	return hosts.Enter(t, len(nodes))
}

// serve runs a daemon on a host of the test cluster until the test ends. It keeps
// the head's process ids, so that a test can watch its ranks, which share memory.
func serve(t *testing.T, host string, args ...string) *job {
	if host != "head" {
		args = append([]string{"nsenter", "--net=/run/netns/" + host, "unshare", "--uts", "sh", "-c", `hostname "$0"; exec "$@"`, host}, args...)
	}
	daemon := commandWithin(t, 4*patience, args...).start()
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("%q said:\n%s", args, &daemon.stderr)
		}
	})
	return daemon
}

func writeFile(t *testing.T, dir, name, content string) string {
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestOverSSH(t *testing.T) {
	if !onTestCluster(t, "sshd", "ssh", "ssh-keygen") {
		return
	}
	dir := t.TempDir()
	sshd, ssh := testenv.SSH(t)
	for _, node := range nodes {
		daemon := serve(t, node, sshd...)
		daemon.await("sshd", func() bool { return strings.Contains(daemon.stderr.String(), "listening") })
	}
	run := func(t *testing.T, args ...string) *job {
		return command(t, append([]string{weftrun(t), "--ssh", ssh}, args...)...)
	}
	where := []string{"sh", "-c", `echo $PMI_RANK $(hostname)`}
	start := threeRanks("--ssh", ssh, "--hosts", "node1,node2")

	t.Run("promises", func(t *testing.T) { checkWeftrun(t, start) })
	t.Run("joining", func(t *testing.T) { checkJoining(t, start) })
	t.Run("placement", func(t *testing.T) {
		hostfile := writeFile(t, dir, "hostfile", "# the cluster\nnode2 slots=2\nlocalhost\nroot@node1:3\n")
		run(t, append([]string{"--hostfile", hostfile, "-np", "4"}, where...)...).prints("0 node2", "1 node2", "2 head", "3 node1")
		run(t, append([]string{"--hosts", "node1,node2", "--ppn", "2"}, where...)...).prints("0 node1", "1 node1", "2 node2", "3 node2")
	})
	t.Run("nothing listens", func(t *testing.T) {
		listeners := func() string {
			return command(t, "sh", "-ec", "ss -Hlxtuw; ss -Hlxtuw -N node1; ss -Hlxtuw -N node2").exits(0).stdout.String()
		}
		before := listeners()
		j := start(t, "sh", "-c", `"$0" gather; sleep 600`, probe(t)).start()
		j.awaitLines(3)
		if during := listeners(); during != before || !strings.Contains(before, "ssh") {
			t.Errorf("before the job:\n%s\nduring it:\n%s", before, during)
		}
		j.signal(syscall.SIGTERM).exits(143)
	})
	t.Run("a host without sshd starts no rank anywhere", func(t *testing.T) {
		if j := run(t, "--hosts", "node1,192.0.2.254", "echo", "started").exits(255).complains("192.0.2.254: cannot start weftrun", "refused"); j.stdout.String() != "" {
			j.fatalf("a rank started")
		}
	})
	t.Run("a directory that the host lacks", func(t *testing.T) {
		private := t.TempDir()
		command(t, "unshare", "--mount", "sh", "-ec", `mount -t tmpfs none "$0"; mkdir "$0/here"; cd "$0/here"; exec "$@"`,
			private, weftrun(t), "--ssh", ssh, "--hosts", "node1", "true").exits(1).complains("node1: cannot enter the working directory")
	})
	t.Run("a cut link", func(t *testing.T) {
		j := command(t, weftrun(t), "--ssh", ssh+" -o ServerAliveInterval=1 -o ServerAliveCountMax=3", "--grace", "0s",
			"--hosts", "node1,node2", "sh", "-c", "echo up; sleep 600").start()
		j.awaitLines(2)
		command(t, "ip", "link", "set", "port2", "down").exits(0)
		j.exits(255).complains("node2: lost the connection")
	})
}

func TestAcrossSoftRoCEGuests(t *testing.T) {
	testenv.Need(t, "sshd", "ssh", "ssh-keygen")
	t.Parallel()
	sshd, ssh := testenv.SSH(t)
	args := []string{"env", "WEFT_STATS=1", weftrun(t), "--ssh", ssh + " -o ConnectionAttempts=60 -o ConnectTimeout=60",
		"--hosts", "guest0,guest1", "--ppn", "2", probe(t), "alltoall"}
	guests := rig.Start(t, rig.Config{Guests: 2, Rails: 1}).Guests
	guests[1].Start(rig.Command{Args: sshd})
	ctx, cancel := context.WithTimeout(t.Context(), 6*patience) // the guests are emulated
	defer cancel()
	output, err := guests[0].Run(ctx, args...)
	for _, line := range roll(4) {
		if err != nil || !strings.Contains(output, line) || strings.Count(output, "transport=shm+verbs") != 4 {
			t.Fatalf("want %q, and both transports on every rank; got %v:\n%s", line, err, output)
		}
	}
}

func TestUnderMPILaunchers(t *testing.T) {
	if !onTestCluster(t, "mpiexec.mpich", "mpirun.openmpi") {
		return
	}
	for _, launcher := range [][]string{{"mpiexec.mpich"}, {"mpirun.openmpi", "--allow-run-as-root", "--oversubscribe"}} {
		t.Run(launcher[0], func(t *testing.T) {
			start := func(t *testing.T, args ...string) *job {
				return command(t, slices.Concat(launcher, []string{"-n", "3"}, args)...).with("TMPDIR=" + t.TempDir())
			}
			checkJoining(t, start)
			checkForeignLauncher(t, start)
			command(t, append(launcher, "-n", "11", probe(t), "nested")...).prints(roll(11)...)
			command(t, append(launcher, "-n", "11", probe(t), "absent", "0")...).fails()
			command(t, append(launcher, "-n", "1", probe(t), "gather")...).prints(roll(1)...)
		})
	}
	t.Run("without libpmix", func(t *testing.T) {
		dir := t.TempDir()
		writeFile(t, dir, "libpmix.so.2", "not a library")
		command(t, probe(t), "gather").with("PMIX_NAMESPACE=job", "PMIX_RANK=0", "LD_LIBRARY_PATH="+dir).exits(1).complains("libpmix2", "--mpi=pmi2")
	})
}

// checkJoining holds what a rank may count on under every launcher.
func checkJoining(t *testing.T, start starter) {
	for _, behaviour := range []string{"alltoall", "child", "nested"} {
		t.Run(behaviour, func(t *testing.T) { start(t, probe(t), behaviour).prints(roll(3)...) })
	}
	// Whoever notices first says it: Weft, mpirun or libpmix.
	blame := regexp.MustCompile(`rank 1 |a non-zero exit code|a rank or the launcher has gone`)
	for _, dropOut := range []string{"absent 0", "absent 3", "quit"} {
		t.Run(dropOut, func(t *testing.T) {
			t.Parallel()
			if j := start(t, append([]string{probe(t)}, strings.Fields(dropOut)...)...).fails(); !blame.MatchString(j.stderr.String()) {
				j.fatalf("want the blame on rank 1")
			}
		})
	}
}

// checkForeignLauncher covers what only weftrun can do: the others must say so.
func checkForeignLauncher(t *testing.T, start starter) {
	for name, check := range map[string]func(*testing.T){
		"again": func(t *testing.T) { start(t, probe(t), "again").fails().complains("already joined") },
		"late": func(t *testing.T) {
			start(t, probe(t), "late").fails().complains("probe 0: deadline=true")
		},
		"start timeout": func(t *testing.T) {
			start(t, "sh", "-c", `[ "$PMI_RANK$PMIX_RANK" = 1 ] && exec sleep 3; exec "$0" gather`, probe(t)).
				with("WEFT_START_TIMEOUT=1").fails().complains("WEFT_START_TIMEOUT")
		},
		"one program after another never gets stale bytes": func(t *testing.T) {
			j := start(t, "sh", "-c", `SALT=a "$0" gather && SALT=b "$0" gather`, probe(t))
			if j.status() == 0 {
				j.prints(slices.Repeat(roll(3), 2)...)
			} else {
				j.complains("only weftrun")
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			check(t)
		})
	}
}
