package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"
)

const modulePath = "github.com/weft-hpc/weft"

var (
	// Read before any test can change directory.
	packageDir, packageDirErr = os.Getwd()

	builds sync.Map // source directory -> func() (string, error)
)

// Root returns the top directory of the checkout.
func Root(t testing.TB) string {
	t.Helper()
	if packageDirErr != nil {
		t.Fatal(packageDirErr)
	}
	for dir := packageDir; dir != "/"; dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatalf("%s is not inside the checkout", packageDir)
	return ""
}

// Build compiles a main package and returns the path of the program. The
// package is an import path, or a directory relative to the test's own or to
// the top of the checkout. Programs are kept under build/test, so that all
// suites share one copy.
func Build(t testing.TB, pkg string) string {
	t.Helper()
	root := Root(t)
	source := filepath.Join(packageDir, pkg)
	if _, err := os.Stat(source); err != nil {
		source = filepath.Join(root, strings.TrimPrefix(pkg, modulePath))
	}
	once, _ := builds.LoadOrStore(source, sync.OnceValues(func() (string, error) {
		return build(source, filepath.Join(root, "build", "test", strings.TrimPrefix(source, root)))
	}))
	program, err := once.(func() (string, error))()
	if err != nil {
		t.Fatal(err)
	}
	return program
}

func build(source, outDir string) (string, error) {
	if err := os.MkdirAll(outDir, 0o755); err != nil {
		return "", err
	}
	unlock, err := Lock(outDir)
	if err != nil {
		return "", err
	}
	defer unlock()

	program := filepath.Join(outDir, filepath.Base(source))
	cmd := exec.Command("go", "build", "-buildvcs=false", "-o", program, ".")
	cmd.Dir = source
	if output, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building %s: %w\n%s", source, err, output)
	}
	return program, nil
}

// Lock waits until no other test process holds the directory.
func Lock(dir string) (unlock func(), err error) {
	file, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(file.Fd()), unix.LOCK_EX); err != nil {
		file.Close()
		return nil, fmt.Errorf("locking %s: %w", dir, err)
	}
	return func() { file.Close() }, nil
}
