package output

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/internal/rig/testenv"
)

func onRanks(t *testing.T, path string, body func(context.Context, *Destination) error) error {
	return collective.Loopback(testenv.Context(t), 3, func(ctx context.Context, c *collective.Comm) error {
		d, err := Prepare(ctx, c, path, nil, Options{})
		if err != nil {
			return err
		}
		return body(ctx, d)
	})
}

func sectionsOf(d *Destination) []Section {
	rank := d.comm.Rank()
	return []Section{Of(fmt.Append(nil, rank)), {}, Of([]byte("-"), nil, []byte(strings.Repeat("x", rank)))}
}

func expectFolder(t *testing.T, folder string, want map[string]string) {
	t.Helper()
	entries, _ := os.ReadDir(folder)
	for _, entry := range entries {
		if got, err := os.ReadFile(filepath.Join(folder, entry.Name())); err != nil || string(got) != want[entry.Name()] {
			t.Errorf("%s has %q, %v", entry.Name(), got, err)
		}
	}
	if len(entries) != len(want) {
		t.Errorf("the folder has %v", entries)
	}
}

func TestReplacingKeepsTheLinkAndThePermissions(t *testing.T) {
	folder := t.TempDir()
	if err := errors.Join(os.WriteFile(folder+"/old", []byte("a longer old file"), 0o600), os.Symlink("old", folder+"/link")); err != nil {
		t.Fatal(err)
	}
	if err := onRanks(t, folder+"/link", func(ctx context.Context, d *Destination) error { return d.Write(ctx, sectionsOf(d)) }); err != nil {
		t.Fatal(err)
	}
	expectFolder(t, folder, map[string]string{"old": "012--x-xx", "link": "012--x-xx"})
	if info, err := os.Stat(folder + "/old"); err != nil || info.Mode() != fs.FileMode(0o600) {
		t.Errorf("got %v, %v", info.Mode(), err)
	}
}

// Ranks on several hosts share a draft by its name.
func TestANamedDraftIsPublishedOrRemovedByAnyRank(t *testing.T) {
	for _, publish := range []bool{true, false} {
		folder := t.TempDir()
		if err := onRanks(t, folder+"/out", func(ctx context.Context, d *Destination) error {
			shared, err := d.tryDraft(ctx, false, false)
			if err != nil {
				return err
			}
			defer shared.file.Close()
			switch err = d.writeInPlace(ctx, sectionsOf(d), shared.file); {
			case err == nil && publish && d.comm.Rank() == 0:
				return shared.publish(d.Path)
			case !publish && d.comm.Rank() == 2:
				shared.discard()
			}
			return err
		}); err != nil {
			t.Fatal(err)
		}
		expectFolder(t, folder, map[bool]map[string]string{true: {"out": "012--x-xx"}}[publish])
	}
}

func TestAnInterruptedWriteLeavesTheOldFile(t *testing.T) {
	for _, name := range []string{"out", "out.gz"} {
		folder := t.TempDir()
		if err := os.WriteFile(filepath.Join(folder, name), []byte("old"), 0o644); err != nil {
			t.Fatal(err)
		}
		err := onRanks(t, filepath.Join(folder, name), func(ctx context.Context, d *Destination) error {
			ctx, cancel := context.WithCancel(ctx)
			defer cancel()
			return d.Write(ctx, append(sectionsOf(d), Section{Blocks: func(write func([]byte) error) error {
				cancel()
				return write([]byte("late"))
			}}))
		})
		if err == nil || !strings.Contains(err.Error(), "cancel") {
			t.Errorf("%s: got %v", name, err)
		}
		expectFolder(t, folder, map[string]string{name: "old"})
	}
}
