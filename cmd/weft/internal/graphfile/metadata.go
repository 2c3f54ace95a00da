package graphfile

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/weft-hpc/weft/cmd/weft/internal/input"
	"github.com/weft-hpc/weft/xcsr/edgelist"
)

// metadata is the JSON of a .xcsr file. Its keys are part of the format.
type metadata struct {
	Comments []string          `json:"comments,omitempty"`
	EdgeList *edgeListMetadata `json:"edge_list,omitempty"`
}

type edgeListMetadata struct {
	Preamble  string   `json:"preamble"`
	Header    []string `json:"header,omitempty"`
	Separator string   `json:"separator"`
	LineEnd   string   `json:"line_end"`
	Fields    int      `json:"fields"`
	Source    int      `json:"source"`
	Target    int      `json:"target"`
	QuoteEnds bool     `json:"quote_ends,omitempty"`
	NoQuotes  bool     `json:"no_quotes,omitempty"`
	Encoding  string   `json:"encoding,omitempty"`
	BOM       bool     `json:"bom,omitempty"`
	Vertices  int      `json:"dimacs_vertices,omitempty"`
}

func (g *Graph) encodeMetadata() ([]byte, error) {
	var m metadata
	for line := range strings.Lines(g.comments) {
		m.Comments = append(m.Comments, line[1:len(line)-1])
	}
	if l := g.layout; l != nil {
		m.EdgeList = &edgeListMetadata{
			Preamble: l.Preamble, Header: l.Header, Separator: l.FullSeparator(), LineEnd: l.LineEnd,
			Fields: l.Fields, Source: l.Source, Target: l.Target, QuoteEnds: l.QuoteEnds, NoQuotes: l.NoQuotes,
			Encoding: g.encoding.Name, BOM: g.encoding.BOM,
		}
		if l.DIMACS != nil {
			m.EdgeList.Vertices = l.DIMACS.Vertices
		}
	}
	return json.Marshal(m)
}

func (g *Graph) decodeMetadata(encoded []byte) error {
	if len(encoded) == 0 {
		return nil
	}
	var m metadata
	if err := json.Unmarshal(encoded, &m); err != nil {
		return err
	}
	var comments strings.Builder
	for _, line := range m.Comments {
		if strings.ContainsAny(line, "\r\n") {
			return errors.New("a comment has a line break")
		}
		comments.WriteString("%" + line + "\n")
	}
	g.comments = comments.String()

	e := m.EdgeList
	if e == nil {
		return nil
	}
	long := edgelist.ValidLongSeparator(e.Separator)
	if !long && (len(e.Separator) != 1 || !edgelist.ValidSeparator(e.Separator[0])) || !slices.Contains([]string{"\n", "\r\n", "\r"}, e.LineEnd) {
		return errors.New("the separator or the line end is not one")
	}
	if min(e.Source, e.Target) < 0 || max(e.Source, e.Target) >= e.Fields || e.Source == e.Target ||
		e.Fields > input.MaxRecord || e.Header != nil && len(e.Header) != e.Fields {
		return errors.New("the columns are out of range")
	}
	g.layout = &edgelist.Layout{
		Preamble: e.Preamble, Header: e.Header, Separator: e.Separator[0], LineEnd: e.LineEnd,
		Fields: e.Fields, Source: e.Source, Target: e.Target, QuoteEnds: e.QuoteEnds, NoQuotes: e.NoQuotes,
	}
	if long {
		g.layout.LongSeparator = e.Separator
	}
	if e.Vertices > 0 {
		g.dimacs = &edgelist.Problem{Vertices: e.Vertices}
		g.layout.DIMACS = g.dimacs
	}
	g.encoding = input.Encoding{Name: e.Encoding, BOM: e.BOM}
	return nil
}
