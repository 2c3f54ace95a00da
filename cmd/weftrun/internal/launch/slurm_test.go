package launch_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

const slurmConfig = `
ClusterName=test
SlurmctldHost=head
SlurmUser=root
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=1
MailProg=/bin/true
StateSaveLocation=DIR
SlurmdSpoolDir=DIR/%n
TmpFS=DIR/%n
SlurmctldPidFile=DIR/head.pid
SlurmdPidFile=DIR/%n.pid
NodeName=node[1-2] CPUs=32
PartitionName=all Nodes=ALL Default=YES State=UP
`

func startSlurm(t *testing.T) {
	// Short, since sockets are made below it. /run is the test cluster's own.
	const dir = "/run/slurm"
	if err := os.Mkdir(dir, 0o755); err != nil {
		t.Fatal(err)
	}
	config := writeFile(t, dir, "slurm.conf", strings.ReplaceAll(slurmConfig, "DIR", dir))
	if err := os.Setenv("SLURM_CONF", config); err != nil { // t.Setenv would forbid parallel subtests
		t.Fatal(err)
	}
	controller := serve(t, "head", "slurmctld", "-D")
	controller.await("slurmctld", func() bool { return strings.Contains(controller.stderr.String(), "Running as primary") })
	for _, node := range nodes {
		serve(t, node, "slurmd", "-D", "-N", node)
	}
	controller.await("idle nodes", func() bool {
		return command(t, "sinfo", "-h", "-o", "%D %t").exits(0).stdout.String() == "2 idle\n"
	})
}

func TestUnderSlurm(t *testing.T) {
	if !onTestCluster(t, "slurmctld", "slurmd", "srun", "salloc", "sbatch", "sinfo", "mpicc.mpich") {
		return
	}
	startSlurm(t)
	for _, mpi := range []string{"pmi2", "pmix"} {
		t.Run(mpi, func(t *testing.T) {
			start := func(t *testing.T, args ...string) *job {
				return command(t, append([]string{"srun", "--mpi=" + mpi, "-N1", "-n3", "--wait=10"}, args...)...)
			}
			command(t, "srun", "--mpi="+mpi, "-N2", "-n5", probe(t), "gather").prints(roll(5)...)
			command(t, "srun", "--mpi="+mpi, "-N2", "-n13", probe(t), "gather").prints(roll(13)...)
			checkJoining(t, start)
			checkForeignLauncher(t, start)
		})
	}
	t.Run("plain srun", func(t *testing.T) {
		if j := command(t, "srun", "-N2", "-n3", probe(t), "gather").exits(1).complains("add --mpi=pmi2"); j.stdout.String() != "" {
			j.fatalf("a task ran as a job of its own")
		}
		command(t, "srun", "-n1", probe(t), "gather").prints(roll(1)...)
	})
	allocated := func(t *testing.T, args ...string) *job {
		return command(t, slices.Concat([]string{"salloc", "-Q", "-N2", "--ntasks-per-node=2"}, args)...)
	}
	t.Run("a program run directly is a job of one", func(t *testing.T) {
		allocated(t, probe(t), "gather").prints(roll(1)...)
		output := filepath.Join(t.TempDir(), "output")
		j := command(t, "sbatch", "-n4", "-o", output, "--wrap", probe(t)+" gather").exits(0)
		j.await("the batch job's line", func() bool {
			text, _ := os.ReadFile(output)
			return string(text) == "rank 0 of 1\n"
		})
	})
	t.Run("weftrun hands over", func(t *testing.T) {
		where := func(flags ...string) *job {
			return allocated(t, slices.Concat([]string{weftrun(t)}, flags, []string{"sh", "-c", `echo $SLURM_PROCID $(hostname)`})...)
		}
		allocated(t, weftrun(t), probe(t), "gather").prints(roll(4)...)
		allocated(t, weftrun(t), "-n", "3", probe(t), "gather").prints(roll(3)...)
		allocated(t, weftrun(t), "-n", "2", "--ppn", "2", probe(t), "alltoall").prints(roll(2)...)
		allocated(t, weftrun(t), "-n", "1", "--transport", "shm", "sh", "-c", `echo "$WEFT_TRANSPORT $0"`, `it's "so"`).prints(`shm it's "so"`)
		allocated(t, weftrun(t), probe(t), "absent", "3").fails()
		where("--ppn", "1").prints("0 node1", "1 node2")
		where("--ppn", "2", "-n", "2").prints("0 node1", "1 node1")
		where("--hosts", "node2:2,node1").prints("0 node2", "1 node2", "2 node1")
		allocated(t, "srun", "-N1", "-n1", weftrun(t), "-n", "4", probe(t), "gather").prints(roll(4)...)
		allocated(t, weftrun(t), "--launcher", "local", "-n", "2", "hostname").prints("head", "head")
	})
	t.Run("weftrun takes PMIx unless the program cannot", func(t *testing.T) {
		protocol := []string{weftrun(t), "-n", "1", "sh", "-c", `echo ${PMIX_RANK:+pmix}${PMI_FD:+pmi2}`}
		allocated(t, protocol...).prints("pmix")
		allocated(t, protocol...).with("SLURM_MPI_TYPE=pmi2").prints("pmi2")
		allocated(t, append(protocol, buildWithMPICH(t))...).prints("pmi2")
	})
	t.Run("weftrun killed", func(t *testing.T) {
		j := command(t, weftrun(t), "--launcher", "srun", "-n", "2", "sh", "-c", "echo $$; exec sleep 600").start()
		pids := j.awaitPIDs(2)
		j.signal(syscall.SIGKILL).exits(-1).leavesNoneOf(pids)
	})
}
