package bootstrap

import (
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// The launchers themselves are tested in cmd/weftrun/internal/launch. These are the
// environments that nesting them, or running in their shells, produces.
func TestDetect(t *testing.T) {
	inherited, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer unix.Close(inherited[0])
	defer unix.Close(inherited[1])
	unix.CloseOnExec(inherited[1])
	expand := strings.NewReplacer("SOCKET", strconv.Itoa(inherited[0]), "OURS", strconv.Itoa(inherited[1]), "SAME", socketIdentity(inherited[0]))
	const (
		pmi  = "PMI_FD=SOCKET PMI_RANK=1 PMI_SIZE=2 "
		pmix = "PMIX_NAMESPACE=job PMIX_RANK=1 "
		srun = "SLURM_JOB_ID=7 SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=4 "
	)
	for name, c := range map[string]struct {
		variables string
		want      protocol
		refusal   string
	}{
		"nothing":                   {},
		"batch script":              {variables: "SLURM_JOB_ID=7 SLURM_PROCID=0 SLURM_NTASKS=4"},
		"salloc's interactive step": {variables: "SLURM_STEP_ID=4294967290 SLURM_STEP_NUM_TASKS=4 SLURM_NTASKS=4"},
		"plain srun":                {variables: srun, refusal: "--mpi=pmi2"},
		"srun with pmi2":            {variables: srun + pmi, want: pmi1},
		"srun with pmix":            {variables: srun + pmix, want: pmixLibrary},
		"one rank inside srun":      {variables: srun + "PMI_FD=SOCKET PMI_RANK=0 PMI_SIZE=1"},
		"mpirun inside one rank":    {variables: pmix + "PMI_FD=SOCKET PMI_RANK=0 PMI_SIZE=1", want: pmixLibrary},
		"mpirun on srun's daemons":  {variables: pmix + "PMI_FD=999 PMI_RANK=1 PMI_SIZE=2", want: pmixLibrary},
		"child under PMI-1":         {variables: srun + "PMI_FD=999 PMI_RANK=1 PMI_SIZE=2 WEFTRUN_JOINED=SAME"},
		"child with the socket":     {variables: pmi + "WEFTRUN_JOINED=SAME"},
		"child under PMIx":          {variables: srun + pmix + "WEFTRUN_JOINED=pmix:job:1"},
		"mpiexec started by rank":   {variables: pmi + "WEFTRUN_JOINED=pmi:1", want: pmi1},
		"mpirun started by rank":    {variables: pmix + "WEFTRUN_JOINED=pmix:outer:1", want: pmixLibrary},
		"closed socket":             {variables: "PMI_FD=999 PMI_RANK=1 PMI_SIZE=2", refusal: "not open"},
		"number used for another":   {variables: "PMI_FD=OURS PMI_RANK=1 PMI_SIZE=2", refusal: "not open"},
		"rank out of range":         {variables: "PMI_FD=SOCKET PMI_RANK=2 PMI_SIZE=2", refusal: "no sense"},
		"PMI on a port":             {variables: "PMI_PORT=head:1234", refusal: "-pmi-port"},
		"mpirun_rsh":                {variables: "MV2_COMM_WORLD_SIZE=2", refusal: "one of several"},
	} {
		variables := map[string]string{}
		for _, entry := range strings.Fields(expand.Replace(c.variables)) {
			name, value, _ := strings.Cut(entry, "=")
			variables[name] = value
		}
		got, err := detect(func(name string) string { return variables[name] })
		if got.protocol != c.want || (err != nil) != (c.refusal != "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}
