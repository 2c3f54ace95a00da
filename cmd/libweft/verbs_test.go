package main

import (
	"flag"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/weft-hpc/weft/internal/rig"
	"github.com/weft-hpc/weft/internal/rig/testenv"
)

var scale = flag.Bool("scale", false, "run MPI jobs in an emulated guest, which takes minutes")

// Ranks of different users share no memory, so Weft needs the adapter between them.
func TestScaleDropInOnSoftRoCE(t *testing.T) {
	if !*scale {
		t.Skip(`runs under "make test-scale"`)
	}
	for mpi := range otherMPI { // before the guest caches the site
		installDropIn(t, mpi)
		buildCases(t, mpi)
		sh(t, `mpicc.$1 $STRICT -o freed.$1 "$TESTDATA/mpi_freed.c"`, mpi)
	}
	if err := os.Chmod(site, 0o755); err != nil {
		t.Fatal(err)
	}
	guest := rig.Start(t, rig.Config{Guests: 1, Rails: 1}).Guests[0]
	// The RDMA controller caps all of an adapter's objects, queue pairs among them.
	const fewObjects = `mkdir -p /run/cgroup; mountpoint -q /run/cgroup || mount -t cgroup2 none /run/cgroup
		echo +rdma >/run/cgroup/cgroup.subtree_control; mkdir -p /run/cgroup/$1
		echo rxe0 hca_object=4 >/run/cgroup/$1/rdma.max; echo $$ >/run/cgroup/$1/cgroup.procs`
	inGuest := func(t *testing.T, mpi, setup, program string) string {
		script := "cd " + site + "\n" + setup + "\n" + withDropIn + program
		command := append(append([]string{"env"}, mpiEnvironment...), "sh", "-ec", script, "sh", mpi, "2")
		output, err := guest.Run(testenv.Context(t), command...)
		if err != nil {
			t.Fatalf("%v\n%s", err, output)
		}
		return output
	}
	forEachMPI(t, func(t *testing.T, mpi string) {
		t.Run("freed-buffers", func(t *testing.T) {
			wantFreedBuffersCached(t, inGuest(t, mpi, "export WEFT_TRANSPORT=verbs", "./freed.$1"))
		})
		for _, c := range []struct{ name, setup, reason string }{
			{"unlimited", "true", ""},
			{"locked-memory", "ulimit -l 0", "ulimit -l"},
			{"adapter-objects", fewObjects, "rxe0"},
		} {
			t.Run(c.name, func(t *testing.T) {
				output := inGuest(t, mpi, c.setup, "./cases.$1 different-users")
				if c.reason == "" {
					wantCalls(t, output, 2, 2, 0)
					return
				}
				wantCalls(t, output, 2, 0, 2)
				wantReason(t, output, 2, c.reason)
			})
		}
	})
}

// MVAPICH2 replaces malloc and munmap, for a cache of its own that it uses only on an adapter.
func TestScaleFreedBuffersInsideMVAPICH2(t *testing.T) {
	prefix := rig.MVAPICH2(t)
	install(t)
	prepare(t, `make -C weft install-mpi PREFIX="$PWD/mvapich2" MPICC="$1/bin/mpicc"
		"$1/bin/mpicc" $STRICT -o freed.mvapich2 "$TESTDATA/mpi_freed.c"`, prefix)
	guest := rig.Start(t, rig.Config{Guests: 1, Rails: 1}).Guests[0]
	output, err := guest.Run(testenv.Context(t), slices.Concat([]string{"env"}, rig.MVAPICH2Settings, []string{
		"MV2_USE_SHARED_MEM=0", "MV2_ENABLE_AFFINITY=0", "WEFT_TRANSPORT=verbs", "WEFT_STATS=1",
		prefix + "/bin/mpiexec", "-n", "2", "env", "LD_PRELOAD=" + site + "/mvapich2/lib/libweft_mpi.so", site + "/freed.mvapich2",
	})...)
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	if strings.Contains(output, "without InfiniBand registration cache") {
		t.Errorf("MVAPICH2's hooks were off:\n%s", output)
	}
	wantFreedBuffersCached(t, output)
}

// wantFreedBuffersCached checks the counters of mpi_freed.c, which proves nothing if its blocks were copied.
func wantFreedBuffersCached(t *testing.T, output string) {
	t.Helper()
	if wantCalls(t, output, 2, 30, 0); strings.Contains(output, " direct=0 ") {
		t.Errorf("nothing was cached:\n%s", output)
	}
}
