package systest

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/weft-hpc/weft/internal/rig/testenv"
)

const edges = 59835

// A multigraph is a file of "source target time" lines, and its transpose.
type multigraph struct {
	path string
	want string
}

// loadMultigraphs returns a generated graph of CollegeMsg's size, and that too if it is there.
func loadMultigraphs(t *testing.T) []multigraph {
	t.Helper()
	const vertices, cells = 1899, 20296
	path := filepath.Join(t.TempDir(), "messages.txt")
	var text []byte
	random := rand.New(rand.NewPCG(1, 2))
	for i := range edges {
		cell := rand.New(rand.NewPCG(random.Uint64N(cells), 0))
		text = fmt.Appendln(text, 1+cell.IntN(vertices), 1+cell.IntN(1+cell.IntN(vertices)), 1e9+i)
	}
	if err := os.WriteFile(path, text, 0o644); err != nil {
		t.Fatal(err)
	}
	graphs := []multigraph{readMultigraph(t, path)}
	if path, ok := testenv.FindSharedData(t, "CollegeMsg.txt"); ok {
		graphs = append(graphs, readMultigraph(t, path))
	}
	return graphs
}

func readMultigraph(t *testing.T, path string) multigraph {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}

	// The oracle: swap the ends, and sort stably.
	var reversed [][3]int
	for line := range strings.Lines(string(text)) {
		var edge [3]int
		if _, err := fmt.Sscan(line, &edge[1], &edge[0], &edge[2]); err != nil {
			t.Fatalf("%q: %v", line, err)
		}
		reversed = append(reversed, edge)
	}
	if len(reversed) != edges {
		t.Fatalf("%s has %d edges, want %d", path, len(reversed), edges)
	}
	slices.SortStableFunc(reversed, func(a, b [3]int) int { return cmp.Or(a[0]-b[0], a[1]-b[1]) })
	var want []byte
	for _, edge := range reversed {
		want = fmt.Appendln(want, edge[0], edge[1], edge[2])
	}
	return multigraph{path, string(want)}
}

// check compares the file that a run wrote with the oracle's.
func (m multigraph) check(t *testing.T, path string) {
	t.Helper()
	got, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	if string(got) != m.want {
		t.Errorf("the output has %d bytes and starts %.60q; want %d bytes and %.60q", len(got), got, len(m.want), m.want)
	}
}

func TestTransposeMultigraph(t *testing.T) {
	weft, weftrun := testenv.Build(t, "cmd/weft"), testenv.Build(t, "cmd/weftrun")
	graphs := loadMultigraphs(t)
	graph := graphs[len(graphs)-1]

	t.Run("shared memory", func(t *testing.T) {
		out := filepath.Join(t.TempDir(), "out.txt")
		stats := run(t, nil, "WEFT_STATS=1", weftrun, "-n", "4", weft, "transpose", graph.path, out)
		match(t, stats, "rank 0 transport=shm", "rank 3 transport=shm")
		graph.check(t, out)
	})
	t.Run("loopback", func(t *testing.T) {
		out := filepath.Join(t.TempDir(), "out.txt")
		run(t, nil, weft, "transpose", "--loopback", "128", graph.path, out)
		graph.check(t, out)
	})
}
