package graphfile

import (
	"archive/zip"
	"bytes"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/weft-hpc/weft/internal/rig/testenv"
	"github.com/weft-hpc/weft/xcsr/edgelist"
)

// An outcome is what a user sees of a command.
type outcome struct {
	out      string
	warnings []string
	err      error
}

func observe(t *testing.T, ranks int, do command, name, text, outName string, o ReadOptions) (got outcome) {
	t.Helper()
	o.Warn = func(doubt error) { got.warnings = append(got.warnings, doubt.Error()) }
	task := Task{In: store(t, "in"+name, text), Out: filepath.Join(t.TempDir(), "out"+outName), ReadOptions: o}
	if got.err = run(t, ranks, do, task); got.err == nil {
		got.out = load(t, task.Out)
	}
	return got
}

func zipped(members ...string) string {
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	for pair := range slices.Chunk(members, 2) {
		member, _ := w.Create(pair[0]) // in memory
		_, _ = member.Write([]byte(pair[1]))
	}
	w.Close()
	return archive.String()
}

func TestAFileIsReadDoubtedOrRefused(t *testing.T) {
	const pattern = "%%MatrixMarket matrix coordinate pattern general\n"
	const tags, road = "from,to\nbo,al\n#snow,al\nal,cy\n", "c roads\np sp 3 2\na 3 1 40\nc more\na 1 2 50\n"
	edges := func(o edgelist.Options) ReadOptions { return ReadOptions{Edges: o} }
	for name, c := range map[string]struct {
		text, in, out        string
		convert              bool
		want, warns, refuses string
		ReadOptions
	}{
		"a tag as a source":     {text: tags, want: "from,to\nal,#snow\nal,bo\ncy,al\n", warns: "line 3: a line that starts with # or %"},
		"a tag, as told":        {text: tags, ReadOptions: edges(edgelist.Options{Marking: edgelist.NoComments}), want: "from,to\nal,#snow\nal,bo\ncy,al\n"},
		"a comment, as told":    {text: tags, ReadOptions: edges(edgelist.Options{Marking: edgelist.AllComments}), want: "from,to\nal,bo\ncy,al\n"},
		"tags at both ends":     {text: "#a #b\n#b #c\n#c #a\n", want: "\"#a\" #c\n\"#b\" #a\n\"#c\" #b\n"},
		"edges commented out":   {text: "5 6\n#7 8\n6 9\n% 8 9\n", want: "6 5\n9 6\n", warns: "line 2, the first of 2: a line that starts with # or % and has the form of an edge was dropped"},
		"a first edge marked":   {text: "from,to\n#REF!,2\n3,4\n", want: "from,to\n#REF!,2\n4,3\n", warns: `line 2: "#REF!,2" was taken for a comment`},
		"marked below a header": {text: "from,to\n##ing,al\nbo,cy\n", want: "from,to\n##ing,al\ncy,bo\n", warns: `line 2: "##ing,al" was taken for a comment`},
		"prose below a header":  {text: "from,to\n# first part\n3,4\n", want: "from,to\n# first part\n4,3\n"},
		"prose among the edges": {text: "5 6\n# second part\n6 9\n", want: "6 5\n9 6\n"},

		"METIS":                {text: "% mesh\n5 5\n2 5\n1 3 4\n2 4\n2 3\n1\n", refuses: "METIS"},
		"weighted METIS":       {text: "4 4 1\n2 7 3 1\n1 7 3 2\n1 1 2 2 4 9\n3 9\n", refuses: "METIS"},
		"METIS of a cycle":     {text: "4 4\n2 4\n1 3\n2 4\n1 3\n", want: "3 1\n3 1\n4 2\n4 2\n4 4\n", warns: "METIS"},
		"adjacency lists":      {text: "a b c d\nb c\nc a d\nd b\n", in: ".adjlist", refuses: "adjacency lists"},
		"edges named as lists": {text: "1 2 1\n2 3 1\n3 1 2\n", in: ".adj", want: "1 3 2\n2 1 1\n3 2 1\n", warns: "adjacency lists"},
		"a path with few weights": {
			text: "1 2\n2 3 1\n3 4 1 2\n4 5 1\n5 6 2 1\n", want: "2 1\n3 2 1\n4 3 1 2\n5 4 1\n6 5 2 1\n", warns: "adjacency lists",
		},
		"lists, as told":            {text: "0 1 2 3\n1 2\n2 0 3\n3 1\n", ReadOptions: ReadOptions{From: EdgeList}, want: "0 2 3\n1 0 2 3\n1 3\n2 1\n"},
		"a small square":            {text: "0 2 0\n1 0 1\n3 0 0\n", want: "0 1 1\n0 3 0\n2 0 0\n", warns: "dense matrix"},
		"a square of integers":      {text: "5 2 1 3\n2 7 4 4\n6 1 3 2\n1 4 8 5\n", want: "1 6 3 2\n2 5 1 3\n4 1 8 5\n7 2 4 4\n", warns: "dense matrix"},
		"a larger square":           {text: "0,1,1,0,0\n1,0,0,0,1\n0,0,0,1,0\n1,1,0,0,0\n0,0,1,0,0\n", refuses: "dense matrix"},
		"a sized table":             {text: "2 4\n1 0 5 2\n3 3 0 1\n", want: "0 1 5 2\n3 3 0 1\n4 2\n", warns: "dense matrix"},
		"a wide table":              {text: "8 3 5 1 9 2 7\n2 6 4 8 1 3 5\n5 1 7 2 6 9 4\n", want: "1 5 7 2 6 9 4\n3 8 5 1 9 2 7\n6 2 4 8 1 3 5\n", warns: "dense matrix"},
		"a line for each neighbour": {text: "1 2\n2 {}\n3 {'w': 1}\n2 1\n3 {}\n3 0\n", refuses: "read_multiline_adjlist"},
		"neighbours in quotes":      {text: "from,to\n1,\"2,3\"\n2,3\n3,\"1,2,3\"\n", refuses: "adjacency lists"},
		"counts above":              {text: "5 3\n1 2\n2 5\n4 3\n", want: "2 1\n3 4\n3 5\n5 2\n", warns: `line 1: "5 3" was read as an edge, but may count`},
		"counts, skipped":           {text: "5 3\n1 2\n2 5\n4 3\n", ReadOptions: edges(edgelist.Options{Skip: 1}), want: "5 3\n2 1\n3 4\n5 2\n"},
		"times for ends":            {text: "from_date,to_date,a,b\n1,2,x,y\n", want: "from_date,to_date,a,b\n2,1,x,y\n", warns: `"from_date" and "to_date"`},
		"pairs in brackets":         {text: "(1,2)\n", want: "2),(1\n", warns: "pairs in brackets"},
		"pairs as vertices":         {text: "(0, 1)\t(1, 1)\n", ReadOptions: edges(edgelist.Options{NoHeader: true}), want: "(1, 1)\t(0, 1)\n"},
		"an edge index":             {text: "0 1 2 3 4 5\n1 2 3 4 5 0\n", want: "1 0 2 3 4 5\n2 1 3 4 5 0\n", warns: "sources above a line of targets"},
		"a footer":                  {text: "1 2\n(1 rows)\n", want: "2 1\nrows) (1\n", warns: "ruler or footer"},
		"commented size":            {text: pattern + "% 3 3 1\n1 2\n", refuses: "if line 2 is the size line"},

		"Pajek":          {text: "% note\n\n*vertices 2\n*Edges\n1 2\n", refuses: "Pajek"},
		"Harwell-Boeing": {text: "A title     KEY\n   4   1   1   2\nRUA      3     3     4     0\n(16I5) (16I5) (5E15.8)\n 1 2 4 5\n", refuses: "Harwell-Boeing"},
		"Parquet":        {text: "PAR1\x15\x04\x15\x00\x00", refuses: "Parquet"},
		"NumPy":          {text: "\x93NUMPY\x01\x00v\x00{'descr'", refuses: "NumPy array"},
		"NumPy archive":  {text: zipped("indices.npy", "\x93NUMPY"), refuses: "load_npz"},
		"PETSc":          {text: "\x00\x12\x7b\x50\x00\x00\x00\x03\x00\x00\x00\x03", refuses: "PETSc"},
		"HDF5":           {text: "\x89HDF\r\n\x1a\n\x00\x00\x00\x00\x00", refuses: "HDF5"},

		"DIMACS":            {text: road, want: "c roads\np sp 3 2\na 1 3 40\na 2 1 50\n"},
		"DIMACS as matrix":  {text: road, convert: true, out: ".mtx", want: "%%MatrixMarket matrix coordinate integer general\n3 3 2\n1 2 50\n3 1 40\n"},
		"DIMACS, cut":       {text: road[:len(road)-9], refuses: "its problem line declares 2"},
		"DIMACS, too large": {text: road + "a 4 1 1\n", refuses: "line 6:"},
		"long separator":    {text: "2::7::1\n3::5::0\n", want: "5::3::0\n7::2::1\n"},
		"separator as told": {text: "a-x->b\nb->c\n", ReadOptions: edges(edgelist.Options{LongSeparator: "->"}), want: "b->a-x\nc->b\n"},
		"Neo4j":             {text: "n:END_ID(A),:TYPE,m:START_ID\nx,T,y\n", want: "n:END_ID(A),:TYPE,m:START_ID\ny,T,x\n"},
		"floats as names":   {text: "0 2e+01\n", want: "2e+01 0\n", warns: "--float-ids"},
		"floats as ids":     {text: "0.0 2e+01\n", convert: true, out: ".mtx", ReadOptions: edges(edgelist.Options{FloatIDs: true}), want: pattern + "21 21 1\n1 21\n"},
		"a fraction as id":  {text: "1 2\n1.5 2\n", ReadOptions: edges(edgelist.Options{FloatIDs: true}), refuses: "line 2:"},
		"empty last fields": {text: "1,0,,\n0,2,,\n", convert: true, out: ".mtx", want: pattern + "3 3 2\n1 3\n2 1\n"},
		"one matrix in tar": {text: gzipped(tarred("x/genes.tsv", "a\tb\n", "x/counts.mtx", pattern+"1 2 1\n1 2\n", "x/cells.tsv", "c\n")), want: pattern + "2 1 1\n2 1\n"},
		"one list in zip":   {text: zipped("README.txt", "no", "g.csv", "1,2\n"), want: "2,1\n"},
		"two matrices":      {text: tarred("a.mtx", "", "b.mtx", ""), refuses: `"a.mtx" and "b.mtx"`},

		"a formula":    {text: "from to note\na b =A1\nb c @x\n", convert: true, out: ".csv", want: "from,to,note\na,b,=A1\nb,c,@x\n", warns: `"=A1" as formulas`},
		"mere numbers": {text: "1 2 -3.5\n2 3 +4\n", convert: true, out: ".tsv", want: "1\t2\t-3.5\n2\t3\t+4\n"},
		"an odd name":  {text: "7\n1 2\n", in: "\x1b[2J\n", refuses: `in\x1b[2J\n": line 1`},
	} {
		t.Run(name, func(t *testing.T) {
			do := Transpose
			if c.PieceSize = 6; c.convert {
				do = Convert
			}
			for _, ranks := range []int{1, 3} {
				got := observe(t, ranks, do, c.in, c.text, c.out, c.ReadOptions)
				if got.out != c.want || (got.err == nil) != (c.refuses == "") || !strings.Contains(fmt.Sprint(got.err), c.refuses) ||
					len(got.warnings) != min(len(c.warns), 1) || !strings.Contains(strings.Join(got.warnings, ""), c.warns) {
					t.Errorf("on %d ranks: wrote %q, warned %q and ended with %v", ranks, got.out, got.warnings, got.err)
				}
			}
		})
	}
}

func TestTimesBeforeTheEndsAreDoubted(t *testing.T) {
	var contacts, ratings strings.Builder
	for i := range 200 {
		fmt.Fprintln(&contacts, 28800+i/2*20, i%13, i%17)
		fmt.Fprintln(&ratings, 28800+i/2, i%40, 1+i%5)
	}
	if got := observe(t, 2, Transpose, "", contacts.String(), "", ReadOptions{}); !strings.Contains(fmt.Sprint(got.warnings), "--source 2 --target 3") {
		t.Errorf("warned %q, and ended with %v", got.warnings, got.err)
	}
	told := ReadOptions{Edges: edgelist.Options{Source: "2", Target: "3"}}
	for _, got := range []outcome{observe(t, 2, Transpose, "", contacts.String(), "", told), observe(t, 2, Transpose, "", ratings.String(), "", ReadOptions{})} {
		if len(got.warnings) > 0 || got.err != nil {
			t.Errorf("warned %q, and ended with %v", got.warnings, got.err)
		}
	}
}

// randomNeighbours returns an undirected graph with no loop and no lone vertex.
func randomNeighbours(random *rand.Rand, vertices int) (neighbours [][]int, edges int) {
	neighbours = make([][]int, vertices)
	for i := range vertices * (1 + random.IntN(4)) {
		a := i % vertices
		if b := (a + 1 + random.IntN(vertices-1)) % vertices; !slices.Contains(neighbours[a], b) {
			neighbours[a], neighbours[b], edges = append(neighbours[a], b), append(neighbours[b], a), edges+1
		}
	}
	return neighbours, edges
}

// spellings writes one graph in several forms, by name.
func spellings(random *rand.Rand, vertices int) (lists, others map[string]string) {
	neighbours, edges := randomNeighbours(random, vertices)
	text := map[string]*strings.Builder{}
	add := func(form, format string, args ...any) {
		if text[form] == nil {
			text[form] = new(strings.Builder)
		}
		fmt.Fprintf(text[form], format, args...)
	}
	add("METIS", "%d %d\n", vertices, edges)
	add("weighted METIS", "%d %d 011\n", vertices, edges)
	add("counted", "%d %d\n", vertices, 2*edges)
	for a, list := range neighbours {
		add("weighted METIS", "%d", 1+random.IntN(9))
		add("adjacency", "%d", a)
		add("named adjacency", "v%d", a)
		for _, b := range list {
			add("METIS", " %d", b+1)
			add("weighted METIS", " %d %d", b+1, 1+(a+b)%7)
			add("adjacency", " %d", b)
			add("named adjacency", " v%d", b)
			add("counted", "%d %d\n", a, b)
			add("list", "%d %d\n", a, b)
			add("list with weights", "%d,%d,%d\n", a+1, b+1, random.IntN(9))
			add("list with some times", "%d %d%s\n", a, b, strings.Repeat(" 1700000000", random.IntN(3)))
			add("list of names", "v%d\tv%d\t0.5\n", a, b)
		}
		for b := 0; b < vertices && vertices < 500; b++ {
			weight := 0.0
			if slices.Contains(list, b) {
				weight = random.Float64()
			}
			add("dense", "%.3g ", weight)
			add("dense integers", "%d,", int(weight*50))
		}
		for _, form := range []string{"METIS", "weighted METIS", "adjacency", "named adjacency", "dense", "dense integers"} {
			add(form, "\n")
		}
	}
	lists, others = map[string]string{}, map[string]string{}
	for form, written := range text {
		if strings.HasPrefix(form, "list") {
			lists[form] = written.String()
		} else {
			others[form] = written.String()
		}
	}
	return lists, others
}

// The largest graph is longer than the head from which the form is judged.
func TestOfRandomGraphsOnlyEdgeListsPassInSilence(t *testing.T) {
	for seed, vertices := range []int{6, 7, 9, 12, 20, 50, 300, 9000} {
		lists, others := spellings(rand.New(rand.NewPCG(uint64(seed), 14)), vertices)
		for form, text := range others {
			if got := observe(t, 1+seed%3, Transpose, "", text, "", ReadOptions{}); got.err == nil && len(got.warnings) != 1 {
				t.Errorf("%s of %d vertices got the warnings %q:\n%.200s", form, vertices, got.warnings, text)
			}
		}
		for form, text := range lists {
			if got := observe(t, 1+seed%3, Transpose, "", text, "", ReadOptions{}); got.err != nil || got.warnings != nil {
				t.Errorf("%s of %d vertices got %v and the warnings %q:\n%.200s", form, vertices, got.err, got.warnings, text)
			}
		}
	}
}

func TestPublicEdgeListsGetNoWarning(t *testing.T) {
	for _, name := range []string{"CollegeMsg.txt", "out.sociopatterns-infectious", "herm_full_edgelist.csv"} {
		if got := observe(t, 2, Convert, name, load(t, testenv.SharedData(t, name)), ".tsv", ReadOptions{}); got.err != nil || got.warnings != nil {
			t.Errorf("%s: %v, %q", name, got.err, got.warnings)
		}
	}
}
