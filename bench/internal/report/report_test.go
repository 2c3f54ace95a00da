package report

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/weft-hpc/weft/bench/harness"
	"github.com/weft-hpc/weft/internal/rig/testenv"
)

// exchanged has the given times at 8 B and at 64 KiB.
func exchanged(c Case, contender string, small, large float64) Run {
	points := []harness.Point{{Bytes: 8, MedianUS: small}, {Bytes: 64 << 10, MedianUS: large}}
	return Run{Case: c, Contender: contender, Exchange: &harness.ExchangeResult{Points: points}}
}

func transposed(c Case, contender string, ms float64, bytes int) Run {
	return Run{Case: c, Contender: contender, Transpose: &harness.TransposeResult{
		MedianMS: ms, MatrixBytes: bytes, Memory: &harness.Memory{Extra: 1.25}, Counts: harness.Counts{Messages: 1000, Bytes: 12.1e6},
	}}
}

func sample() Results {
	plain, vector, crowded := ExchangeCases[0], ExchangeCases[1], Case{Name: "alltoall", Ranks: 8}
	balanced := Case{Name: "balanced"}
	return Results{
		Alltoall: {Runs: []Run{
			// The machine is ten times slower from the middle of the second round.
			exchanged(plain, Weft, 1, 10), exchanged(plain, MVAPICH2, 8, 5),
			exchanged(plain, Weft, 1, 10), exchanged(plain, MVAPICH2, 80, 50),
			exchanged(plain, Weft, 10, 100), exchanged(plain, MVAPICH2, 80, 50),
		}},
		Own:     {Runs: []Run{exchanged(vector, OwnBuffers, 9, 12), exchanged(plain, DirectFloor, 1, 10)}},
		DropIn:  {Runs: []Run{exchanged(plain, MVAPICH2, 1, 19), exchanged(plain, WithDropIn(MVAPICH2), 1, 20)}},
		Crowded: {Runs: []Run{exchanged(crowded, Weft, 1, 1), exchanged(crowded, OpenMPI, 3, 1)}},
		Transpose: {Runs: []Run{
			transposed(balanced, Weft, 40, 1), transposed(balanced, Weft, 400, 1), transposed(balanced, Weft, 30, 1),
			transposed(balanced, On("tuned", OpenMPI), 90, 1), transposed(balanced, On("tuned", MPICH), 60, 1),
			transposed(balanced, On("paper", MVAPICH2), 500, 1),
		}},
		Large:   {Runs: []Run{transposed(balanced, Weft, 40, 100), transposed(Case{Name: "balanced", Variant: Enlarged}, Weft, 280, 500)}},
		Scaling: {Runs: []Run{transposed(Case{"skewed", Weak, 4}, Loopback, 1, 1)}},
		Verbs: {Runs: []Run{
			{Case: VerbsCase, Contender: Weft, Packets: map[int]float64{8: 2, 512: 6}},
			{Case: VerbsCase, Contender: MVAPICH2, Packets: map[int]float64{8: 4, 512: 4}},
		}},
	}
}

func TestVerdicts(t *testing.T) {
	table := sample().Targets(true)
	for _, row := range []string{
		"alltoall: mean speed over MVAPICH2 | ≥ 1.50x | 2.00x | met",
		"alltoall: worst speed over MVAPICH2 | ≥ 1.00x | 0.50x at 64 KiB | **missed**",
		"alltoall: mean speed over MPICH | ≥ 1.00x | – | not run",
		"alltoallv, own buffers: time over the direct floor, from 32 KiB | ≤ 1.30x | 1.20x at 64 KiB | met",
		"drop-in alltoall: mean speed over MVAPICH2 | ≥ 1.20x | 0.97x | **missed**",
		"drop-in alltoall: worst speed over MVAPICH2 | ≥ 0.90x | 0.95x at 64 KiB | met",
		"transpose balanced: speed over tuned | ≥ 2.00x | 1.50x | **missed**",
		"transpose balanced: speed over paper on MVAPICH2 | ≥ 12.0x | 12.5x | met",
		"transpose balanced: time per byte when enlarged | ≤ 1.50x | 1.40x | met",
		"transpose balanced: extra memory over the rank's matrix | ≤ 1.20x | 1.25x | **missed**",
		"alltoall, 8 ranks on 2 cores: worst speed over Open MPI | ≥ 1.00x | 1.00x at 64 KiB | met",
		"verbs: packets over MVAPICH2's | ≤ 1.00x | 1.50x at 512 B | **missed**",
	} {
		if !strings.Contains(table, "| "+row+" |\n") {
			t.Errorf("no row %q in\n%s", row, table)
		}
	}
	if table := (Results{}).Targets(true); strings.Contains(table, "met |") || strings.Contains(table, "missed") {
		t.Errorf("verdicts without results:\n%s", table)
	}
}

func TestModel(t *testing.T) {
	// 1,000 latencies of 1.05 µs, and 12.1 MB at 12.1 GB/s.
	if got := number(sample()[Scaling].counted("skewed", Weak, modelMS).at(4)); got != "2.05" {
		t.Errorf("the model gave %s ms", got)
	}
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestRefreshTheRealPage(t *testing.T) {
	dir, original := t.TempDir(), read(t, testenv.Root(t), "docs", "performance.md")
	page := filepath.Join(dir, "page.md")
	if err := os.WriteFile(page, []byte(original), 0o644); err != nil {
		t.Fatal(err)
	}
	partial := sample()
	for _, section := range []Section{{}, {Runs: partial[Large].Runs, Failed: true}} {
		partial[Large] = section
		if err := partial.Refresh(page); err == nil || read(t, page) != original {
			t.Fatalf("incomplete results changed the page or gave no error: %v", err)
		}
	}

	var refreshed [2]string
	for i := range refreshed {
		if err := sample().Refresh(page); err != nil {
			t.Fatal(err)
		}
		refreshed[i] = read(t, page)
	}
	if refreshed[0] != refreshed[1] {
		t.Error("refreshing twice differs from refreshing once")
	}
	if !strings.Contains(refreshed[0], sample().Targets(true)) || strings.Count(refreshed[0], "\n#") != strings.Count(original, "\n#") {
		t.Errorf("the page lacks the new figures or lost its own text:\n%s", refreshed[0])
	}
	for _, name := range []string{Alltoall, Transpose, Scaling} {
		image := read(t, dir, "plots", name+".svg")
		if err := xml.Unmarshal([]byte(image), new(struct{})); err != nil || strings.Contains(image, "NaN") {
			t.Errorf("the plot %s is malformed: %v", name, err)
		}
	}
}
