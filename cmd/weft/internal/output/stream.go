package output

import (
	"bufio"
	"cmp"
	"context"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/weft-hpc/weft/cmd/weft/internal/job"
)

type compressor func(io.Writer) io.WriteCloser

var compressors = map[string]compressor{
	".gz": func(w io.Writer) io.WriteCloser { return gzip.NewWriter(w) },
	".zst": func(w io.Writer) io.WriteCloser {
		encoder, _ := zstd.NewWriter(w, zstd.WithEncoderConcurrency(1), zstd.WithZeroFrames(true)) // the options are valid
		return encoder
	},
}

func compressorFor(path string) compressor { return compressors[strings.ToLower(filepath.Ext(path))] }

// Extension returns a path's extension in lower case, under that of any compression.
func Extension(path string) string {
	if compressorFor(path) != nil {
		path = strings.TrimSuffix(path, filepath.Ext(path))
	}
	return strings.ToLower(filepath.Ext(path))
}

func (d *Destination) writeStream(ctx context.Context, sections []Section, compress compressor) error {
	stream := d.options.Stdout
	var err error
	if d.comm.Rank() == 0 && d.Path != Stdout {
		var file *os.File
		if file, err = os.OpenFile(d.Path, os.O_WRONLY, 0); err == nil {
			defer file.Close()
			stream = file
		}
	}
	if err := job.Agree(ctx, d.comm, d.explain(err)); err != nil {
		return err
	}
	return d.writeOnRoot(ctx, sections, stream, compress)
}

// writeOnRoot passes the file through rank 0 a block at a time, for a destination
// that takes its bytes only in order.
func (d *Destination) writeOnRoot(ctx context.Context, sections []Section, stream io.Writer, compress compressor) error {
	var w *orderedWriter
	if d.comm.Rank() == 0 {
		w = newOrderedWriter(stream, compress)
	}
	for _, section := range sections {
		if err := d.gatherSection(ctx, section, w); err != nil {
			return err
		}
	}
	var err error
	if w != nil {
		err = w.close()
	}
	return job.Agree(ctx, d.comm, d.explain(err))
}

func (d *Destination) gatherSection(ctx context.Context, section Section, w *orderedWriter) error {
	var blocks [][]byte
	for _, block := range section {
		blocks = slices.AppendSeq(blocks, slices.Chunk(block, maxBlock))
	}
	counts, err := job.Gather(ctx, d.comm, len(blocks))
	if err != nil {
		return err
	}
	var done, total int64
	for _, count := range counts {
		total += int64(count)
	}
	for sender, count := range counts {
		for i := range count {
			var block []byte
			if sender == d.comm.Rank() {
				block = blocks[i]
			}
			if block, err = job.Send(ctx, d.comm, 0, block); err != nil {
				return err
			}
			if w != nil {
				_, err = w.Write(block)
			}
			if err := job.Agree(ctx, d.comm, d.explain(err)); err != nil {
				return err
			}
			done++
			d.report(done, total)
		}
	}
	return nil
}

// An orderedWriter gives a compressor writes of one size, so that its output
// cannot depend on where the ranks' blocks end.
type orderedWriter struct {
	*bufio.Writer
	compressed io.WriteCloser
}

func newOrderedWriter(stream io.Writer, compress compressor) *orderedWriter {
	w := new(orderedWriter)
	if compress != nil {
		w.compressed = compress(stream)
		stream = w.compressed
	}
	w.Writer = bufio.NewWriterSize(stream, 1<<20)
	return w
}

// Write never hands bufio more than it has room for, which it would pass on whole.
func (w *orderedWriter) Write(block []byte) (n int, err error) {
	for n < len(block) && err == nil {
		var written int
		written, err = w.Writer.Write(block[n:min(len(block), n+max(w.Available(), 1))])
		n += written
	}
	return n, err
}

func (w *orderedWriter) close() error {
	if w.compressed == nil {
		return w.Flush()
	}
	return cmp.Or(w.Flush(), w.compressed.Close())
}
