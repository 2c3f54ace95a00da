package matrixmarket

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/weft-hpc/weft/xcsr/coo"
)

// read parses a file in two pieces, cut somewhere in its body, and returns its
// entries as they would be written.
func read(text string, cut int) (h *Header, lines string, err error) {
	if h, err = ParseHeader([]byte(text), true); err != nil {
		return nil, "", err
	}
	body := []byte(text[h.Body.Bytes:])
	var out []byte
	line, stored := h.Body.Lines, 0
	for i, end := 0, cut%(len(body)+1); i < 2; i, end = i+1, len(body) {
		var e coo.Entries
		at, err := h.Parse(&e, body[:end], i == 1)
		if line += at.Lines; err != nil {
			return nil, "", &coo.LineError{Line: line + 1, Err: err}
		}
		first := stored
		if stored += e.Len(); stored <= h.Entries {
			h.Expand(&e, first)
		}
		for j, row := range e.Rows {
			out = AppendEntry(out, row, e.Cols[j], h.Type, e.Values[j*h.Type.Size():])
		}
		body = body[at.Bytes:]
	}
	if stored != h.Entries {
		return nil, "", fmt.Errorf("%d entries, not %d", stored, h.Entries)
	}
	return h, string(out), nil
}

const banner = "%%MatrixMarket matrix "

var forms = map[string]struct{ text, want string }{
	"repeats and zeros": {banner + "coordinate real general\n2 3 3\n1 3 0\n1 3 -0\n2 1 -inf", "1 3 0|1 3 -0|2 1 -inf|"},
	"extreme integers": {banner + "coordinate integer general\n1 1 2\n1 1 -9223372036854775808\n1 1 +9223372036854775807\n",
		"1 1 -9223372036854775808|1 1 9223372036854775807|"},
	"unsigned":       {banner + "coordinate unsigned-integer general\n1 1 1\n1 1 18446744073709551615\n", "1 1 18446744073709551615|"},
	"symmetric":      {banner + "coordinate pattern symmetric\n3 3 3\n1 1\n3 1\n2 3\n", "1 1|3 1|1 3|2 3|3 2|"},
	"skew integer":   {banner + "coordinate integer skew-symmetric\n2 2 1\n2 1 7\n", "2 1 7|1 2 -7|"},
	"skew complex":   {banner + "coordinate complex skew-symmetric\n2 2 1\n2 1 1 -2\n", "2 1 1 -2|1 2 -1 2|"},
	"hermitian":      {banner + "coordinate complex hermitian\n2 2 2\n1 1 3 0\n2 1 1 -2\n", "1 1 3 0|2 1 1 -2|1 2 1 2|"},
	"real hermitian": {banner + "coordinate real hermitian\n2 2 1\n2 1 5\n", "2 1 5|1 2 5|"},
	"array":          {banner + "array integer general\n2 3\n1\n2\n3\n0\n5\n6\n", "1 1 1|2 1 2|1 2 3|2 2 0|1 3 5|2 3 6|"},
	"symmetric array": {banner + "array real symmetric\n3 3\n1\n2\n3\n4\n5\n6\n",
		"1 1 1|2 1 2|1 2 2|3 1 3|1 3 3|2 2 4|3 2 5|2 3 5|3 3 6|"},
	"skew array":      {banner + "array real skew-symmetric\n3 3\n1\n2\n3\n", "2 1 1|1 2 -1|3 1 2|1 3 -2|3 2 3|2 3 -3|"},
	"hermitian array": {banner + "array complex hermitian\n2 2\n1 0\n2 3\n4 0\n", "1 1 1 0|2 1 2 3|1 2 2 -3|2 2 4 0|"},
	"loose": {"\n  %matrixmarket MATRIX\tCoordinate REAL General \r\n% note\r\n\r\n  +2 2  2 \r\n\t+1 02 1.5D+1 \r\n \r\n % more\r\n2 2 +.5\r\n\x1a",
		"1 2 15|2 2 0.5|"},
	"CR":         {banner + "coordinate pattern general\r2 2 2\r1 2\r2 1\r", "1 2|2 1|"},
	"no rows":    {banner + "coordinate real general\n0 0 0\n", ""},
	"no columns": {banner + "array real general\n5 0", ""},
	"vast": {banner + "coordinate pattern general\n9223372036854775807 1000000000000000000 1\n9223372036854775807 1000000000000000000\n",
		"9223372036854775807 1000000000000000000|"},
}

func TestFormsCutAnywhere(t *testing.T) {
	for name, form := range forms {
		for cut := range len(form.text) {
			if _, got, err := read(form.text, cut); err != nil || strings.ReplaceAll(got, "\n", "|") != form.want {
				t.Fatalf("%s, cut at %d: got %q, %v; want %q", name, cut, got, err, form.want)
			}
		}
	}
}

var faults = map[string]string{
	"1 2 3\n":                            "line 1: no Matrix Market banner",
	banner + "coordinate real\n":         "line 1: the banner",
	banner + "sparse real general\n":     `line 1: the format "sparse"`,
	banner + "array boolean general\n":   `line 1: the field "boolean"`,
	banner + "array real upper\n":        `line 1: the symmetry "upper"`,
	banner + "array pattern general\n":   "line 1: an array cannot be a pattern",
	banner + "array real general\n%\n":   "line 3: the file ends before its size line",
	banner + "array real symmetric\n2 3": "line 2: the banner declares a symmetry, but 2 x 3 is not square",

	banner + "coordinate pattern skew-symmetric\n":                          "cannot be skew-symmetric",
	banner + "coordinate real general\n2 2\n":                               "line 2: the size line",
	banner + "coordinate real general\n2 -2 0\n":                            "line 2: the size line has the negative size",
	banner + "coordinate real general\n2 2 1000000000000000000\n":           "line 2: the header claims 1000000000000000000 entries",
	banner + "array real general\n4294967296 4294967296\n":                  "line 2: the header claims 18446744073709551616 entries",
	banner + "coordinate real general\n2 2 1\n\n0 1 1\n":                    "line 4: the row index 0 is out of range",
	banner + "coordinate real general\n2 2 1\n1 3 1\n":                      "line 3: the column index 3 is out of range: the header allows 1 to 2",
	banner + "coordinate real general\n2 2 1\n1 18446744073709551617 1\n":   "does not fit",
	banner + "coordinate real general\n2 2 1\n1.0 1 1\n":                    `line 3: the row index "1.0" is not an integer`,
	banner + "coordinate real general\n2 2 1\n1":                            "line 3: the entry has no column",
	banner + "coordinate complex general\n2 2 1\n1 1 1\n":                   "line 3: the entry lacks a value",
	banner + "coordinate pattern general\n2 2 1\n1 1 1\n":                   `line 3: "1" follows a complete entry`,
	banner + "coordinate real general\n2 2 1\n1 1 1,5\n":                    `line 3: the value "1,5" is not a real number`,
	banner + "coordinate integer general\n2 2 1\n1 1 1.5\n":                 `line 3: the value "1.5" is not an integer`,
	banner + "coordinate integer general\n2 2 1\n1 1 9223372036854775808\n": "does not fit in a signed 64-bit integer",
	banner + "array integer skew-symmetric\n2 2\n-9223372036854775808\n":    "line 3: the mirror image",
}

func TestFaults(t *testing.T) {
	for text, want := range faults {
		if _, _, err := read(text, 0); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestHeaderWaitsForItsLastLineEnd(t *testing.T) {
	text := []byte(banner + "coordinate real general\r\n# note\r\n10 10 10\r\n")
	for end := range len(text) {
		if _, err := ParseHeader(text[:end], false); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Fatalf("%q: got %v", text[:end], err)
		}
	}
	if h, err := ParseHeader(text, false); err != nil || h.Comments != "% note\n" || h.Body != (coo.Position{Bytes: len(text), Lines: 3}) {
		t.Fatalf("got %+v, %v", h, err)
	}
}

// FuzzRead checks that a cut changes nothing, and that what is read can be
// written and read again.
func FuzzRead(f *testing.F) {
	for _, form := range forms {
		f.Add(form.text, uint16(7))
	}
	for text := range faults {
		f.Add(text, uint16(3))
	}
	f.Fuzz(func(t *testing.T, text string, cut uint16) {
		h, whole, err := read(text, 0)
		if _, pieces, cutErr := read(text, int(cut)); pieces != whole || fmt.Sprint(err) != fmt.Sprint(cutErr) {
			t.Fatalf("whole: %q, %v\ncut: %q, %v", whole, err, pieces, cutErr)
		}
		if err != nil {
			return
		}
		head, _ := AppendBanner(nil, h.Type)
		head = AppendSize(append(head, h.Comments...), h.Rows, h.Cols, strings.Count(whole, "\n"))
		if _, again, err := read(string(head)+whole, 0); again != whole || err != nil {
			t.Fatalf("wrote %q, and read %q, %v", whole, again, err)
		}
	})
}

func BenchmarkParse(b *testing.B) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, c := range []struct {
		field string
		value func() string
	}{
		{"pattern", func() string { return "" }},
		{"integer", func() string { return fmt.Sprint(" ", random.IntN(100000)) }},
		{"real", func() string { return fmt.Sprintf(" %.16e", random.NormFloat64()) }},
		{"complex", func() string { return fmt.Sprintf(" %.9g %.9g", random.NormFloat64(), random.NormFloat64()) }},
	} {
		b.Run(c.field, func(b *testing.B) {
			h, err := ParseHeader([]byte(banner+"coordinate "+c.field+" general\n1000000 1000000 0\n"), true)
			var text []byte
			for len(text) < 4<<20 {
				text = fmt.Appendf(text, "%d %d%s\n", 1+random.IntN(1000000), 1+random.IntN(1000000), c.value())
			}
			b.SetBytes(int64(len(text)))
			var entries coo.Entries
			for err == nil && b.Loop() {
				entries.Reset()
				_, err = h.Parse(&entries, text, true)
			}
			if err != nil {
				b.Fatal(err)
			}
		})
	}
}
