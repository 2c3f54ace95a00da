package graphfile

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// The shapes reach each way of sorting: short rows and long, ends of every width,
// and, with long values, several buckets.
func TestEdgesAreSortedStably(t *testing.T) {
	type edge struct {
		source, target uint64
		rest           string
	}
	for name, c := range map[string]struct {
		edges, padding int
		end            func(*rand.Rand) uint64
	}{
		"short rows": {20000, 0, func(r *rand.Rand) uint64 { return r.Uint64N(30000) }},
		"hubs":       {20000, 0, func(r *rand.Rand) uint64 { return r.Uint64N(1 << r.IntN(17)) }},
		"wide ids":   {5000, 0, func(r *rand.Rand) uint64 { return r.Uint64N(1 << r.IntN(63)) }},
		"buckets":    {3000, 9000, func(r *rand.Rand) uint64 { return r.Uint64N(200) }},
	} {
		t.Run(name, func(t *testing.T) {
			random := rand.New(rand.NewPCG(uint64(c.edges), 12))
			var in, want strings.Builder
			edges := make([]edge, c.edges)
			for i := range edges {
				edges[i] = edge{c.end(random), c.end(random), fmt.Sprint(i, strings.Repeat("x", random.IntN(c.padding+9)))}
				fmt.Fprintln(&in, edges[i].target, edges[i].source, edges[i].rest)
			}
			slices.SortStableFunc(edges, func(a, b edge) int { return cmp.Or(cmp.Compare(a.source, b.source), cmp.Compare(a.target, b.target)) })
			for _, e := range edges {
				fmt.Fprintln(&want, e.source, e.target, e.rest)
			}
			path := store(t, "in", in.String())
			expectFile(t, produce(t, 2, Transpose, path, "out", ReadOptions{PieceSize: in.Len() / 7}), want.String())
		})
	}
}
