// Package testenv gives tests what they need from the machine: programs,
// privileges, built commands, data and deadlines.
//
// A test that lacks a program or a privilege is left out. With CI=true that is
// a failure; otherwise the test is skipped, and "make test" lists the reason.
package testenv

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// leftOutVariable names the file in which "make test" collects what was left out.
const leftOutVariable = "TESTENV_LEFT_OUT"

// patience is how long a test may wait. It is generous, because a deadline is
// there to turn a hang into a failure and not to measure speed.
const patience = 3 * time.Minute

// LeaveOut ends a test that cannot run on this machine.
func LeaveOut(t testing.TB, format string, args ...any) {
	t.Helper()
	reason := fmt.Sprintf(format, args...)
	if os.Getenv("CI") == "true" {
		t.Fatalf("nothing may be left out when CI=true: %s", reason)
	}
	if path := os.Getenv(leftOutVariable); path != "" {
		if err := appendLine(path, t.Name()+": "+reason); err != nil {
			t.Fatal(err)
		}
	}
	t.Skip("left out: " + reason)
}

func appendLine(path, line string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	defer file.Close()
	_, err = fmt.Fprintln(file, line)
	return err
}

// Need leaves the test out unless every program is installed.
func Need(t testing.TB, programs ...string) {
	t.Helper()
	for _, program := range programs {
		Program(t, program)
	}
}

// Program returns the path of a program, or leaves the test out.
func Program(t testing.TB, name string) string {
	t.Helper()
	path, err := LookPath(name)
	if err != nil {
		LeaveOut(t, "%s is not installed", name)
	}
	return path
}

// LookPath is exec.LookPath that also tries the system directories, which
// Debian leaves off an ordinary user's PATH.
func LookPath(name string) (string, error) {
	path, err := exec.LookPath(name)
	if err == nil {
		return path, nil
	}
	for _, dir := range []string{"/usr/sbin", "/sbin"} {
		if path, err := exec.LookPath(filepath.Join(dir, name)); err == nil {
			return path, nil
		}
	}
	return "", err
}

// NeedRoot leaves the test out unless it runs as root.
func NeedRoot(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		LeaveOut(t, "needs root")
	}
}

// SharedData returns the path of a public data file in shared/data beside the
// checkout. The files are not part of the project, so without them the test is
// skipped even when CI=true.
func SharedData(t testing.TB, name string) string {
	t.Helper()
	path, ok := FindSharedData(t, name)
	if !ok {
		t.Skipf("optional data file %s is absent", path)
	}
	return path
}

// FindSharedData is SharedData for a test that can do without the file.
func FindSharedData(t testing.TB, name string) (path string, ok bool) {
	t.Helper()
	path = filepath.Join(filepath.Dir(Root(t)), "shared", "data", name)
	_, err := os.Stat(path)
	return path, err == nil
}

// Context returns a context that ends with the test, or after three minutes.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}
