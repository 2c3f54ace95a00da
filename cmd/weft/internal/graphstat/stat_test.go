package graphstat

import (
	"context"
	"os"
	"testing"

	"github.com/weft-hpc/weft/cmd/weft/internal/graphfile"
	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/internal/rig/testenv"
)

func TestSummaries(t *testing.T) {
	for text, want := range map[string]string{
		"%%MatrixMarket matrix coordinate pattern general\n4000000000 2000000000 5\n1 1\n1 1\n1 1\n1 2\n4000000000 2000000000\n": `
format        Matrix Market, pattern values
shape         4000000000 x 2000000000
cells         3
values        5
on diagonal   3 values
longest cell  3 values
longest row   2 cells
balance       on 2 ranks with equal shares of the rows
  as it is    1 to 4 values per rank; the fullest has 1.60 times the mean
  transposed  1 to 4 values per rank; the fullest has 1.60 times the mean

spy plot: a square is 1000000000 x 1000000000, and the darkest has 2 cells
┌────┐
│██  │
│    │
│    │
│  ▓▓│
└────┘
`,
		"5 900 a\n5 900 b\n5 70 c\n": `
format        edge list, text values
shape         901 x 901
vertices      3
cells         2
values        3
on diagonal   0 values
longest cell  2 values
longest row   2 cells
balance       on 2 ranks with equal shares of the rows
  as it is    0 to 3 values per rank; the fullest has 2.00 times the mean
  transposed  1 to 2 values per rank; the fullest has 1.33 times the mean

spy plot: a square is 1 x 1, and the darkest has 1 cell
┌──────┐
│  ████│
│      │
│      │
└──────┘
`,
		"%%MatrixMarket matrix array real general\n0 3\n": `
format        Matrix Market, float64 values
shape         0 x 3
cells         0
values        0
on diagonal   0 values
longest cell  0 values
longest row   0 cells
balance       on 2 ranks with equal shares of the rows
  as it is    0 to 0 values per rank
  transposed  0 to 0 values per rank
`,
	} {
		path := t.TempDir() + "/in"
		if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
		for _, ranks := range []int{1, 3} {
			if err := collective.Loopback(testenv.Context(t), ranks, func(ctx context.Context, c *collective.Comm) error {
				g, err := graphfile.Read(ctx, c, path, graphfile.ReadOptions{Compact: true})
				if err != nil {
					return err
				}
				summary, err := Summarise(ctx, c, g, 2, 4)
				if err == nil && summary.String() != want[1:] {
					t.Errorf("rank %d of %d got\n%s\nwant%s", c.Rank(), ranks, summary, want)
				}
				return err
			}); err != nil {
				t.Fatal(err)
			}
		}
	}
}
