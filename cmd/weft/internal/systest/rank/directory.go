package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"
)

// A directory is a bootstrap through files. Unlike a launcher it notices no
// death and ends no rank, so whatever a test then sees is Weft's own doing.
type directory struct {
	path              string
	rank, size, round int
}

func (d *directory) Rank() int { return d.rank }
func (d *directory) Size() int { return d.size }

func (d *directory) Allgather(ctx context.Context, mine []byte) ([][]byte, error) {
	d.round++
	file := func(rank int) string { return filepath.Join(d.path, fmt.Sprint(d.round, "-", rank)) }
	draft := file(d.rank) + ".draft"
	if err := errors.Join(os.WriteFile(draft, mine, 0o644), os.Rename(draft, file(d.rank))); err != nil {
		return nil, err
	}
	var all [][]byte
	for len(all) < d.size && ctx.Err() == nil {
		switch data, err := os.ReadFile(file(len(all))); {
		case err == nil:
			all = append(all, data)
		case errors.Is(err, fs.ErrNotExist):
			time.Sleep(20 * time.Millisecond)
		default:
			return nil, err
		}
	}
	return all, ctx.Err()
}
