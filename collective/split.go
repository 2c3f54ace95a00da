package collective

import (
	"cmp"
	"context"
	"slices"

	"github.com/weft-hpc/weft/internal/memory"
)

// Split returns a communicator of the ranks that passed the same color, ordered
// by key and then by their rank here. A rank that passes a negative color gets nil.
//
// The new communicator shares this one's connections, so it is cheap, and they
// fail together.
func (c *Comm) Split(ctx context.Context, color, key int) (*Comm, error) {
	type entry struct{ color, key, rank, id int }
	var part *Comm
	err := c.collective(func(op *operation) error {
		// Each rank has its own id for a communicator, so none need be agreed.
		c.engine.lastCommID++
		if color >= 0 {
			c.engine.openParts[c.engine.lastCommID] = true
		}
		mine, entries := []entry{{color, key, c.rank, int(c.engine.lastCommID)}}, make([]entry, c.Size())
		if err := op.run(ctx, op.planAllgather(callSplit, 0, memory.Bytes(mine), memory.Bytes(entries))); err != nil || color < 0 {
			return err
		}
		entries = slices.DeleteFunc(entries, func(e entry) bool { return e.color != color })
		slices.SortStableFunc(entries, func(a, b entry) int { return cmp.Compare(a.key, b.key) })
		members := make([]member, len(entries))
		for rank, e := range entries {
			members[rank] = member{c.members[e.rank].peer, uint32(e.id)}
		}
		part = newComm(c.engine, uint32(mine[0].id), members)
		return nil
	})
	return part, err
}
