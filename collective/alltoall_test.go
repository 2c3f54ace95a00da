package collective

import (
	"testing"

	"github.com/weft-hpc/weft/internal/settings"
)

func TestRandomPrograms(t *testing.T) {
	onEachNetwork(t, func(t *testing.T, n network) {
		for ranks := 1; ranks <= 17; ranks++ {
			seed := uint64(ranks)
			varied := n.with(func(s *settings.Settings) {
				s.Window = []int{1, 2, 32}[ranks%3]
				s.Algorithm = []string{settings.Auto, settings.Bruck}[ranks/2%2]
			})
			succeed(t, varied(seed), ranks, randomProgram(seed, 10, 14))
		}
	})
}

// Seed 0 has the real sizes of rings and thresholds.
func TestLargeBlocks(t *testing.T) {
	onEachNetwork(t, func(t *testing.T, n network) {
		for _, ranks := range []int{2, 4} {
			succeed(t, n(0), ranks, randomProgram(uint64(ranks), 16, 21))
		}
	})
}
