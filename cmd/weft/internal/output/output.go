// Package output writes one file from all the ranks of a job. The file appears
// complete or not at all, and one that it replaces survives any failure.
package output

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/cmd/weft/internal/job"
	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/internal/scan"
)

// Stdout is the path that stands for standard output.
const Stdout = "-"

// A Section is one rank's blocks of one stretch of a file. The file is the first
// section of every rank in order, then the second, and so on.
type Section [][]byte

func (s Section) size() (total int64) {
	for _, block := range s {
		total += int64(len(block))
	}
	return total
}

// Options say how to write a file.
type Options struct {
	Stdout   io.Writer
	Progress func(done, total int64) // called on rank 0
}

// A Destination is a place that was found fit for a file.
type Destination struct {
	place
	name     string // for messages
	compress compressor
	comm     *collective.Comm
	options  Options
}

type place struct {
	Path     string // with links followed
	IsStream bool   // a pipe or a device, which cannot be replaced
}

// Prepare checks, before any work is spent, that a file can be written at path,
// and that it is not the input, if there is one.
func Prepare(ctx context.Context, c *collective.Comm, path string, input fs.FileInfo, o Options) (*Destination, error) {
	d := &Destination{name: scan.Path(path), compress: compressorFor(path), comm: c, options: o}
	if path == Stdout {
		d.name = "standard output"
	}
	var err error
	d.place, err = job.FromRoot(ctx, c, func() (place, error) {
		found, err := d.examine(path, input)
		return found, d.explain(err)
	})
	return d, err
}

// String returns the name of the file for a message.
func (d *Destination) String() string { return d.name }

func (d *Destination) examine(path string, input fs.FileInfo) (place, error) {
	if path == Stdout && d.comm.Size() > 1 {
		return place{}, fmt.Errorf("- works on one rank only, and this job has %d; name a file", d.comm.Size())
	}
	if path == Stdout || path == "/dev/stdout" {
		if file, ok := d.options.Stdout.(*os.File); ok {
			if info, err := file.Stat(); err == nil && isInput(info, input) {
				return place{}, errIsInput
			}
		}
		return place{Stdout, true}, nil
	}
	switch info, err := os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist) && path != "":
	case err != nil:
		return place{}, err
	case isInput(info, input):
		return place{}, errIsInput
	case info.IsDir():
		return place{}, unix.EISDIR
	case !info.Mode().IsRegular():
		return place{path, true}, nil
	default:
		if err := unix.Access(path, unix.W_OK); err != nil {
			return place{}, err
		}
	}
	path = followLinks(path)
	trial, err := newDraft(path, true)
	if err != nil {
		return place{}, err
	}
	trial.discard()
	return place{Path: path}, nil
}

var errIsInput = errors.New("it is the same file as the input; choose another name for the output")

func isInput(info, input fs.FileInfo) bool {
	return input != nil && info.Mode().IsRegular() && os.SameFile(info, input)
}

// followLinks finds what a symbolic link points at, even if that is yet to be
// made, so that the link stays a link.
func followLinks(path string) string {
	for range 40 {
		target, err := os.Readlink(path)
		if err != nil {
			break
		}
		if folder, _ := filepath.Split(path); !filepath.IsAbs(target) {
			target = folder + target // cleaning it would misread ".." after a linked folder
		}
		path = target
	}
	return path
}

// Write writes the file. Every rank passes the same number of sections.
func (d *Destination) Write(ctx context.Context, sections []Section) error {
	compress := d.compress
	if d.IsStream {
		return d.writeStream(ctx, sections, compress)
	}
	draft, err := d.shareDraft(ctx, compress != nil)
	if err != nil {
		return err
	}
	defer draft.discard()
	// A write can outlast the time that an interrupted command has.
	defer context.AfterFunc(ctx, draft.unlink)()

	if compress != nil {
		err = d.writeOnRoot(ctx, sections, draft.file, compress)
	} else {
		err = d.writeInPlace(ctx, sections, draft.file)
	}
	if err != nil {
		return err
	}
	if err := job.Agree(ctx, d.comm, d.explain(draft.flush())); err != nil {
		return err
	}
	if d.comm.Rank() == 0 {
		err = draft.publish(d.Path)
	}
	return job.Agree(ctx, d.comm, d.explain(err))
}

// writeInPlace has each rank write its sections where they belong.
func (d *Destination) writeInPlace(ctx context.Context, sections []Section, file *os.File) error {
	mine := make([]int64, len(sections))
	var done, total int64
	for i, section := range sections {
		mine[i] = section.size()
		total += mine[i]
	}
	sizes := make([]int64, len(mine)*d.comm.Size())
	if err := collective.Allgather(ctx, d.comm, mine, sizes); err != nil {
		return err
	}

	var offset int64
	var err error
	for i, section := range sections {
		for rank := range d.comm.Size() {
			if rank == d.comm.Rank() && err == nil {
				err = section.each(ctx, func(at int64, block []byte) error {
					done += int64(len(block))
					d.report(done, total)
					_, err := file.WriteAt(block, offset+at)
					return err
				})
			}
			offset += sizes[rank*len(sections)+i]
		}
	}
	return job.Agree(ctx, d.comm, d.explain(err))
}

// maxBlock keeps writes interruptible, and what rank 0 holds of others small.
const maxBlock = 4 << 20

// each visits the section in blocks of bounded size, until an error.
func (s Section) each(ctx context.Context, visit func(offset int64, block []byte) error) error {
	var offset int64
	for _, block := range s {
		for len(block) > 0 {
			n := min(len(block), maxBlock)
			if err := errors.Join(context.Cause(ctx), visit(offset, block[:n])); err != nil {
				return err
			}
			offset, block = offset+int64(n), block[n:]
		}
	}
	return nil
}

func (d *Destination) report(done, total int64) {
	if d.comm.Rank() == 0 && d.options.Progress != nil {
		d.options.Progress(done, total)
	}
}

// explain names the user's file, never the draft.
func (d *Destination) explain(err error) error {
	if err == nil {
		return nil
	}
	var cause unix.Errno
	if errors.As(err, &cause) {
		err = cause
	}
	return fmt.Errorf("cannot write %s: %w", d.name, err)
}
