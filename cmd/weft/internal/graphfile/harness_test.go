package graphfile

import (
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"unicode/utf16"

	"github.com/klauspost/compress/zstd"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/internal/fault"
	"github.com/weft-hpc/weft/internal/rig/testenv"
)

type command func(context.Context, *collective.Comm, Task) error

// run runs a command on loopback ranks, and checks that they all end alike.
func run(t testing.TB, ranks int, do command, task Task) error {
	t.Helper()
	errs := make([]error, ranks)
	if err := collective.Loopback(testenv.Context(t), ranks, func(ctx context.Context, c *collective.Comm) error {
		errs[c.Rank()] = do(ctx, c, task)
		return nil
	}); err != nil {
		t.Fatal(err)
	}
	for rank, err := range errs {
		if fmt.Sprint(err) != fmt.Sprint(errs[0]) || err != nil && !fault.IsAgreed(err) {
			t.Fatalf("rank %d ended with %v, and rank 0 with %v", rank, err, errs[0])
		}
	}
	return errs[0]
}

// produce runs a command that must succeed, with an output of the given name in
// a new folder, and returns its path.
func produce(t testing.TB, ranks int, do command, in, outName string, o ReadOptions) string {
	t.Helper()
	out := filepath.Join(t.TempDir(), outName)
	verify := ranks%4 < 2 // with it, text goes through the transposer; without, it is sorted by column
	if err := run(t, ranks, do, Task{In: in, Out: out, Verify: verify, ReadOptions: o}); err != nil {
		t.Fatalf("on %d ranks: %v", ranks, err)
	}
	return out
}

func store[T string | []byte](t testing.TB, name string, content T) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func load(t testing.TB, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func expectFile(t testing.TB, path, want string) {
	t.Helper()
	got := load(t, path)
	if got == want {
		return
	}
	at := 0
	for at < min(len(got), len(want)) && got[at] == want[at] {
		at++
	}
	at = max(at-40, 0)
	t.Fatalf("%s differs; from byte %d on:\n got %.120q\nwant %.120q", filepath.Base(path), at, got[at:], want[at:])
}

// Writes to memory do not fail.

func gzipped(text string) string {
	var packed bytes.Buffer
	for _, member := range []string{text[:len(text)/2], text[len(text)/2:]} {
		w := gzip.NewWriter(&packed)
		_, _ = w.Write([]byte(member))
		w.Close()
	}
	return packed.String()
}

func zstded(text string) string {
	w, _ := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1))
	return string(w.EncodeAll([]byte(text), nil))
}

func inUTF16(text string, bigEndian bool) string {
	var encoded []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		if bigEndian {
			unit = unit<<8 | unit>>8
		}
		encoded = append(encoded, byte(unit), byte(unit>>8))
	}
	return string(encoded)
}
