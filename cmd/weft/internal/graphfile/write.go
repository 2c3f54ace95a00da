package graphfile

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/weft-hpc/weft/cmd/weft/internal/input"
	"github.com/weft-hpc/weft/cmd/weft/internal/job"
	"github.com/weft-hpc/weft/cmd/weft/internal/output"
	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/internal/pages"
	"github.com/weft-hpc/weft/xcsr/coo"
	"github.com/weft-hpc/weft/xcsr/edgelist"
	"github.com/weft-hpc/weft/xcsr/matrixmarket"
)

// A writer lays out one graph as the sections of a file.
type writer struct {
	*Graph
	comm     *collective.Comm
	progress func(done, total int64)
}

// Write writes g in the given format.
func (g *Graph) Write(ctx context.Context, c *collective.Comm, to *output.Destination, format Format, o ReadOptions) error {
	w := &writer{Graph: g, comm: c, progress: o.Progress.stage("formatting")}
	if format == CSV || format == TSV {
		if err := w.warnOfFormulas(ctx, func(doubt error) {
			if o.Warn != nil && c.Rank() == 0 {
				o.Warn(fmt.Errorf("%s: %w", to, doubt))
			}
		}); err != nil {
			return err
		}
	}
	var sections []output.Section
	var err error
	switch format {
	case Native:
		sections, err = w.nativeSections(ctx)
	case MatrixMarket:
		sections, err = w.matrixMarketSections(ctx)
	default:
		sections, err = w.edgeListSections(ctx, format)
	}
	if err := job.Agree(ctx, c, err); err != nil {
		return err
	}
	return to.Write(ctx, sections)
}

// onRoot returns a section to which rank 0 alone contributes.
func (w *writer) onRoot(block []byte) output.Section {
	if w.comm.Rank() != 0 {
		return nil
	}
	return output.Section{block}
}

func (w *writer) matrixMarketSections(ctx context.Context) ([]output.Section, error) {
	banner, err := matrixmarket.AppendBanner(nil, w.Type)
	if err != nil {
		return nil, fmt.Errorf("%w; write .xcsr or an edge list", err)
	}
	entries := w.Type.Count(w.Matrix.Values)
	if err := job.Reduce(ctx, w.comm, collective.Sum, &entries); err != nil {
		return nil, err
	}
	var legend []byte
	if w.Named() {
		for i, name := range w.names.keys {
			legend = fmt.Appendf(legend, "%% vertex %d %q\n", w.names.starts[w.comm.Rank()]+i+1, name)
		}
	}
	rows, cols, base := w.Rows, w.Cols, uint64(0)
	if w.dimacs != nil {
		rows, cols, base = w.dimacs.Vertices, w.dimacs.Vertices, 1
	}
	body, err := w.lines(ctx, input.Encoding{}, func(dst []byte, row, col uint64, value []byte) []byte {
		return matrixmarket.AppendEntry(dst, row-base, col-base, w.Type, value)
	})
	return []output.Section{
		w.onRoot(append(banner, strings.ToValidUTF8(w.comments, "\uFFFD")...)),
		{legend},
		w.onRoot(matrixmarket.AppendSize(nil, rows, cols, entries)),
		body,
	}, err
}

var separators = map[Format]byte{CSV: ',', TSV: '\t'}

func (w *writer) edgeListSections(ctx context.Context, format Format) ([]output.Section, error) {
	layout, convert := w.layout, func(_, value []byte) []byte { return value }
	if separator, forced := separators[format]; layout == nil {
		layout = plainLayout(cmp.Or(separator, edgelist.Blanks), w.Type)
	} else if forced && string(rune(separator)) != layout.FullSeparator() {
		layout, convert = layout.Separated(separator)
	}
	label := func(dst []byte, id uint64) []byte { return strconv.AppendUint(dst, id, 10) }
	if w.Named() {
		names, err := w.names.fetch(ctx, w.comm, w.Matrix)
		if err != nil {
			return nil, err
		}
		label = func(dst []byte, index uint64) []byte { return append(dst, names[int(index)]...) }
	}

	var source, target, converted []byte
	body, err := w.lines(ctx, w.encoding, func(dst []byte, row, col uint64, value []byte) []byte {
		source, target, converted = label(source[:0], row), label(target[:0], col), convert(converted[:0], value)
		return layout.AppendEdge(dst, source, target, w.Type, converted)
	})
	if err != nil {
		return nil, err
	}
	preamble, err := w.encoding.Encode([]byte(layout.Preamble), true)
	return []output.Section{w.onRoot(preamble), body}, err
}

// plainLayout is for a graph that has none of its own. Its header is one that
// Gephi and spreadsheets read; with spaces it is a comment, as in SNAP.
func plainLayout(separator byte, t coo.Type) *edgelist.Layout {
	columns := []string{"Source", "Target", "Weight"}
	switch t {
	case coo.Pattern:
		columns = columns[:2]
	case coo.Complex128:
		columns = append(columns[:2], "Real", "Imaginary")
	}
	header := strings.Join(columns, string(rune(separator))) + "\n"
	if separator == edgelist.Blanks {
		header = "# " + header
	}
	return &edgelist.Layout{Preamble: header, Separator: separator, LineEnd: "\n", Target: 1}
}

// lines makes a line of each value that this rank holds.
func (w *writer) lines(ctx context.Context, encoding input.Encoding, appendLine func(dst []byte, row, col uint64, value []byte) []byte) (output.Section, error) {
	const blockSize = 1 << 20
	cells, err := w.cells(ctx, w.comm)
	if err != nil {
		return nil, err
	}
	var section output.Section
	var block []byte
	done := 0
	seal := func() error {
		encoded, err := encoding.Encode(pages.ClonePart(block), false)
		section, block = append(section, encoded), block[:0]
		if w.comm.Rank() == 0 {
			w.progress(int64(done), int64(len(w.Matrix.Values)))
		}
		return cmp.Or(err, context.Cause(ctx))
	}
	for cell := range cells {
		for value := range valuesIn(w.Type, cell.values) {
			block, done = appendLine(block, cell.row, cell.col, value), done+len(value)
			if len(block) >= blockSize {
				if err := seal(); err != nil {
					return nil, err
				}
			}
		}
	}
	err = seal()
	return section, err
}
