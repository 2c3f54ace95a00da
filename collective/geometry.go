package collective

import (
	"math"
	"math/rand/v2"
)

// A geometry sizes a transport's buffers and picks each block's path. All ranks
// that share a transport work out the same one.
type geometry struct {
	slots     int // frames in each peer's ring
	piece     int // payload bytes in a frame
	staging   int // slots to send from, shared by all peers
	sendDepth int
	loans     int // pieces that the provider may keep for each peer, to deliver frames in

	directMin int // a registered block this long is read in place
	leaseMin  int // any block this long is, after registering it for the call
}

const (
	adapterRingBudget = 24 << 20
	sharedRingBudget  = 6 << 20
	minSendDepth      = 8
	maxSendDepth      = 32
	minPiece          = 256
	maxPiece          = 128 << 10
)

// ringsWithin divides a budget among the rings of all peers.
func ringsWithin(budget, peers, slots int) geometry {
	peers = max(peers, 1)
	g := geometry{slots: slots, sendDepth: maxSendDepth}
	if peers > 512 {
		g.sendDepth = minSendDepth
	}
	if budget/peers < 64<<10 {
		g.slots = min(slots, 4)
	}
	g.piece = min(max(budget/peers/g.slots/minPiece*minPiece, minPiece), maxPiece)
	return g
}

// adapterGeometry shrinks the buffers and queues to suit the memory that a rank
// may lock. Each rail locks the buffers anew.
func adapterGeometry(peers, rails, lockable int) geometry {
	budget := min(adapterRingBudget, lockable/4/rails)
	g := ringsWithin(budget, peers, 8)
	g.staging = min(max(budget/4/g.stride(), 2), max(peers, 1)*g.slots, 256)
	if peers*g.queueBytes() > lockable/4/rails {
		g.sendDepth = minSendDepth
	}
	// An offer and its reply, and still more a registration, cost more than
	// copying until blocks are long.
	g.directMin, g.leaseMin = 1+min(64<<10, g.unaskedMax()), 512<<10
	return g
}

// sharedGeometry leases nothing: two copies beat the kernel's one. Its rings are
// short so that the pieces in flight stay in the cache, and it has a loan for
// each of those and for the one being read.
func sharedGeometry(peers int) geometry {
	g := ringsWithin(sharedRingBudget, peers, 3)
	g.directMin, g.leaseMin, g.loans = min(32<<10, 1+g.unaskedMax()), math.MaxInt, g.slots+1
	return g
}

// seededGeometry has tiny buffers, so that short blocks take every path.
func seededGeometry(seed uint64) geometry {
	random := rand.New(rand.NewPCG(seed, 1))
	return geometry{
		slots: 2 + random.IntN(7), piece: minPiece << random.IntN(4), staging: 1 + random.IntN(8), sendDepth: 4 << random.IntN(3),
		directMin: 1 << random.IntN(14), leaseMin: 1 << (8 + random.IntN(10)), loans: random.IntN(2),
	}
}

func (g *geometry) stride() int { return cacheLine + g.piece }

// unaskedMax is the longest block that is sent without leave. It bounds what a
// receiver may have to set aside for an operation that it has not begun.
func (g *geometry) unaskedMax() int { return g.slots * g.piece }

// notices is the most that a peer can have on their way: a frame for each slot,
// two bare returns of credit, and its last words.
func (g *geometry) notices() int { return g.slots + 3 }

// queueBytes is what an mlx5 adapter locks for one peer: its send slots, and its
// share of the completions and receives. It rounds each up to a power of two.
func (g *geometry) queueBytes() int {
	return 512*g.sendDepth + 2*(64*(g.sendDepth+g.notices())+32*g.notices())
}

// lockedBytes is about what one rail locks, with a few pages for the device itself.
func (g *geometry) lockedBytes(peers int) int {
	return g.arenaBytes(peers) + peers*g.queueBytes() + 16<<10
}

func (g *geometry) loanBytes(peers int) int { return peers * g.loans * g.piece }

// An arena holds an inbox for each peer, then the staging slots, then this
// rank's own last words. An inbox is a ring, then the peer's last words.

func (g *geometry) ringBytes() int  { return g.slots * g.stride() }
func (g *geometry) inboxBytes() int { return g.ringBytes() + lastWordsBytes }

func (g *geometry) arenaBytes(peers int) int {
	return peers*g.inboxBytes() + g.staging*g.stride() + lastWordsBytes
}
