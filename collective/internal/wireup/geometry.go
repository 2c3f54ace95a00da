package wireup

import "github.com/weft-hpc/weft/collective/internal/link"

const (
	minPiece     = 256
	maxPiece     = 128 << 10
	minSendDepth = 8
	maxSendDepth = 32
	// With more than manyLinks, queues are short and rings have few slots.
	manyLinks = 512
)

// ringsWithin divides a budget of bytes among the rings of so many links.
func ringsWithin(budget, links, slots int) link.Geometry {
	links = max(links, 1)
	g := link.Geometry{Slots: slots, SendDepth: maxSendDepth}
	if links > manyLinks {
		g.SendDepth = minSendDepth
	}
	if links > manyLinks || budget/links < 64<<10 {
		g.Slots = min(slots, 4)
	}
	g.Piece = pieceWithin(budget, links, g.Slots)
	return g
}

func pieceWithin(budget, links, slots int) int {
	return min(max(budget/max(links, 1)/slots/minPiece*minPiece, minPiece), maxPiece)
}
