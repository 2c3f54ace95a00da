package fault

import (
	"cmp"
	"errors"
)

// An Allgather returns every rank's bytes, in rank order.
type Allgather func(mine []byte) ([][]byte, error)

// An Agreed error is known to every rank, so one of them can speak for all.
type Agreed struct {
	Rank int // on which it arose
	error
}

func (e Agreed) Unwrap() error { return e.error }

// IsAgreed reports whether every rank has err, from [Agree].
func IsAgreed(err error) bool {
	_, agreed := errors.AsType[Agreed](err)
	return agreed
}

// Agree gathers every rank's data. If any rank brings an error instead, all return
// that of the lowest such rank, as an [Agreed]; so none waits for one that gave up.
func Agree(allgather Allgather, self int, data []byte, mine error) ([][]byte, error) {
	entry := append([]byte{0}, data...)
	if mine != nil {
		entry = Encode(mine)
	}
	entries, err := allgather(entry)
	if err != nil {
		return nil, cmp.Or(mine, err)
	}
	all := make([][]byte, len(entries))
	for rank, entry := range entries {
		switch {
		case rank == self && mine != nil:
			return nil, Agreed{rank, mine}
		case len(entry) == 0:
			return nil, Errorf(ErrMismatch, "rank %d is not at the same step as rank %d", rank, self)
		case entry[0] != 0:
			return nil, Agreed{rank, Decode(entry)}
		}
		all[rank] = entry[1:]
	}
	return all, mine
}

// Entries cuts the results of collective.Allgatherv into those of an [Allgather].
func Entries(joined []byte, lengths []int, err error) ([][]byte, error) {
	entries := make([][]byte, len(lengths))
	for rank, length := range lengths {
		entries[rank], joined = joined[:length], joined[length:]
	}
	return entries, err
}
