package compat

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/weft-hpc/weft/internal/rig/testenv"
	"github.com/weft-hpc/weft/internal/settings"
)

// Both commands parse all that comes before --help, and refuse what they do not know.
func TestFlags(t *testing.T) {
	help := func(words []string) (string, error) {
		output, err := exec.CommandContext(testenv.Context(t), testenv.Build(t, "cmd/"+words[0]), append(words[1:], "--help")...).CombinedOutput()
		return string(output), err
	}
	for _, line := range kept(t, "flags.txt") {
		command, _, _ := strings.Cut(line, " -")
		if output, err := help(strings.Fields(line)); err != nil || !strings.Contains(output, "Usage:\n  "+command+" ") {
			t.Errorf("%s: %v\n%s", line, err, output)
		}
		if _, err := help(append(strings.Fields(line), "--unheard-of")); err == nil {
			t.Errorf("%s takes any flag, so this test shows nothing", command)
		}
	}
}

func TestSettings(t *testing.T) {
	for _, line := range kept(t, "settings.txt") {
		words := strings.Fields(line)
		t.Run(words[0], func(t *testing.T) {
			i := slices.IndexFunc(settings.Variables, func(v settings.Variable) bool { return v.Name == words[0] })
			if i < 0 || settings.Variables[i].Default != strings.Trim(words[1], `"`) {
				t.Fatal("it is gone, or has another default")
			}
			standard, _ := settings.Load()
			for _, value := range words[2:] {
				t.Setenv(words[0], value)
				if got, err := settings.Load(); err != nil || got == standard {
					t.Errorf("%s is refused or ignored: %v", value, err)
				}
			}
		})
	}
}
