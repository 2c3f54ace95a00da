package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestMissingProgram(t *testing.T) {
	const child = "TESTENV_CHILD"
	if os.Getenv(child) != "" {
		Need(t, "sh", "no-such-program")
		t.Fatal("Need returned")
	}
	list := filepath.Join(t.TempDir(), "left-out")
	run := func(ci string) (string, error) {
		cmd := exec.CommandContext(Context(t), os.Args[0], "-test.run=^TestMissingProgram$")
		cmd.Env = append(os.Environ(), child+"=1", "CI="+ci, leftOutVariable+"="+list)
		output, err := cmd.CombinedOutput()
		return string(output), err
	}

	if output, err := run("true"); err == nil || !strings.Contains(output, "nothing may be left out") {
		t.Errorf("with CI=true: %v\n%s", err, output)
	}
	if output, err := run(""); err != nil {
		t.Errorf("without CI: %v\n%s", err, output)
	}
	const want = "TestMissingProgram: no-such-program is not installed\n"
	if got, err := os.ReadFile(list); string(got) != want {
		t.Errorf("listed %q (%v), want %q", got, err, want)
	}
}
