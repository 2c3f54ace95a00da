package graphfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/weft-hpc/weft/cmd/weft/internal/output"
	"github.com/weft-hpc/weft/internal/scan"
	"github.com/weft-hpc/weft/xcsr/edgelist"
)

// A Format is a kind of file.
type Format string

// The formats. CSV and TSV are edge lists that are written with that separator.
const (
	MatrixMarket Format = "mtx"
	EdgeList     Format = "edges"
	CSV          Format = "csv"
	TSV          Format = "tsv"
	Native       Format = "xcsr"
)

// Formats lists the formats that can be written.
var Formats = []Format{MatrixMarket, EdgeList, CSV, TSV, Native}

var extensions = map[string]Format{
	".mtx": MatrixMarket, ".mm": MatrixMarket, ".xcsr": Native, ".csv": CSV, ".tsv": TSV,
	".txt": EdgeList, ".edges": EdgeList, ".el": EdgeList, ".edgelist": EdgeList,
}

// FormatNamedBy returns the format that a path's extension stands for, or "".
func FormatNamedBy(path string) Format { return extensions[output.Extension(path)] }

// IsEdgeList reports whether f is an edge list of any separator.
func (f Format) IsEdgeList() bool { return f == EdgeList || f == CSV || f == TSV }

// Title returns the format's name in prose.
func (f Format) Title() string {
	switch f {
	case MatrixMarket:
		return "Matrix Market"
	case Native:
		return "XCSR"
	}
	return "edge list"
}

// foreignFormats might otherwise pass for edge lists, or fail obscurely as such.
var foreignFormats = []struct {
	name       string
	signatures []string
}{
	{"a zip archive or a spreadsheet; unpack it, or save the sheet as CSV", []string{"pk\x03\x04"}},
	{"an old Excel workbook; save the sheet as CSV", []string{"\xd0\xcf\x11\xe0"}},
	{"a MATLAB or HDF5 file; use the Matrix Market version", []string{"matlab 5.0", "matlab 7.3", "\x89hdf"}},
	{"XML or HTML, such as GraphML, GEXF or a failed download; export the edges as CSV",
		[]string{"<?xml", "<!doctype", "<html", "<graphml", "<gexf"}},
	{"a Pajek network; export the edges as CSV", []string{"*vertices", "*network"}},
	{"a GML, GDF, DOT or DL graph; export the edges as CSV",
		[]string{"graph [", "graph\n[", "graph\r\n[", "creator \"", "nodedef>", "digraph ", "graph {", "dl n="}},
	{"JSON; export the edges as CSV", []string{"{\"", "{\n", "{\r", "[{", "[[", "[\n", "[\r"}},
}

// refuseForeign names a file that is of no format read here.
func refuseForeign(head []byte) error {
	start := bytes.Clone(bytes.TrimSpace(head[:min(len(head), 256)]))
	for i, c := range start {
		if 'A' <= c && c <= 'Z' {
			start[i] += 'a' - 'A'
		}
	}
	for _, foreign := range foreignFormats {
		for _, signature := range foreign.signatures {
			if bytes.HasPrefix(start, []byte(signature)) {
				return fmt.Errorf("the file is %s", foreign.name)
			}
		}
	}
	if first, _ := scan.Line(start, true); bytes.IndexByte(first, 0) >= 0 {
		return errors.New("the file is not text, and not .xcsr either (if it is text in a wide encoding, name that with --encoding)")
	}
	return nil
}

// hintEncoding explains why a column's name may not have been found.
func hintEncoding(err error, head []byte, o edgelist.Options) error {
	beyondASCII := strings.ContainsFunc(o.Source+o.Target, func(r rune) bool { return r >= utf8.RuneSelf })
	if beyondASCII && !errors.Is(err, io.ErrUnexpectedEOF) && !utf8.Valid(head[:scan.WholeLines(head)]) {
		return fmt.Errorf("%w; the text is not UTF-8, so name its code page, as in --encoding windows-1252", err)
	}
	return err
}
