package input

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

const (
	signatureBytes = 512 // a tar header
	maxNesting     = 4
)

// A container wraps the file that is wanted.
type container struct {
	name    string
	matches func(head []byte) bool
	open    func(*unpacker, io.Reader) (io.Reader, error) // nil if it cannot be read
}

var containers = []container{
	{"gzip", begins("\x1f\x8b"), func(_ *unpacker, r io.Reader) (io.Reader, error) { return gzip.NewReader(r) }},
	{"zstd", begins("\x28\xb5\x2f\xfd", "\x50\x2a\x4d\x18"), openZstd},
	{"bzip2", isBzip2, func(_ *unpacker, r io.Reader) (io.Reader, error) { return bzip2.NewReader(r), nil }},
	{"tar", isTar, (*unpacker).openTar},
	{"zip", begins("PK\x03\x04"), (*unpacker).openZip},
	{"xz", begins("\xfd7zXZ\x00"), nil},
	{"7z", begins("7z\xbc\xaf"), nil},
	{"lz4", begins("\x04\x22\x4d\x18"), nil},
}

func begins(signatures ...string) func([]byte) bool {
	return func(head []byte) bool {
		for _, signature := range signatures {
			if bytes.HasPrefix(head, []byte(signature)) {
				return true
			}
		}
		return false
	}
}

func isBzip2(head []byte) bool {
	return len(head) > 4 && begins("BZh")(head) && begins("1AY&SY", "\x17rE8P")(head[4:])
}

func isTar(head []byte) bool {
	return len(head) == signatureBytes && begins("ustar\x00", "ustar  \x00")(head[257:])
}

// An unpacker finds the text in a file.
type unpacker struct {
	whole     *io.SectionReader // the next layer, if it can be read in any order
	member    string            // the name in an archive of what is read
	temporary []*os.File
}

// unpack takes off every layer of compression and archiving, and reports
// whether there was one.
func (u *unpacker) unpack(r io.Reader) (inner *bufio.Reader, packed bool, err error) {
	for depth := range maxNesting {
		inner = bufio.NewReaderSize(r, 64<<10)
		head, err := inner.Peek(signatureBytes)
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, false, err
		}
		c := containerOf(head)
		if c == nil {
			return inner, depth > 0, nil
		}
		if c.open == nil {
			return nil, false, fmt.Errorf("the file is compressed with %s; decompress it, or pipe it in and give - as its name", c.name)
		}
		if r, err = c.open(u, inner); err != nil {
			return nil, false, c.explain(err)
		}
		r, u.whole = explainingReader{r, c}, nil
	}
	return nil, false, errors.New("the file is compressed too many times over")
}

func containerOf(head []byte) *container {
	for i := range containers {
		if containers[i].matches(head) {
			return &containers[i]
		}
	}
	return nil
}

// A containerError names the layer at fault, so the layers above pass it on.
type containerError string

func (e containerError) Error() string { return string(e) }

func (c *container) explain(err error) error {
	var explained containerError
	switch {
	case errors.As(err, &explained):
		return explained
	case errors.Is(err, io.ErrUnexpectedEOF):
		return containerError("the file is truncated: its " + c.name + " data ends early")
	}
	return containerError(fmt.Sprintf("cannot read its %s data, which may be damaged: %v", c.name, err))
}

type explainingReader struct {
	io.Reader
	*container
}

func (r explainingReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = r.explain(err)
	}
	return n, err
}

// openZstd decodes on the caller's goroutine, so there is nothing to close.
func openZstd(_ *unpacker, r io.Reader) (io.Reader, error) {
	return zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(1<<31))
}
