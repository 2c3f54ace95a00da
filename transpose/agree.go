package transpose

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/internal/fault"
)

// reduce combines up to four numbers over the ranks. If any rank brings an error, it
// instead returns the first rank's on all of them, and the communicator stays usable.
func (e *engine) reduce(ctx context.Context, mine error, op collective.Op, numbers ...uint64) ([]uint64, error) {
	terms, reduced := e.terms[:1+len(numbers)], e.reduced[:1+len(numbers)]
	if terms[0] = 0; mine != nil {
		terms[0] = 1
	}
	copy(terms[1:], numbers)
	if err := collective.Allreduce(ctx, e.comm, terms, reduced, op); err != nil {
		return nil, err
	}
	if reduced[0] != 0 {
		return nil, shareError(ctx, e.comm, mine)
	}
	return reduced[1:], nil
}

// agree checks that all ranks make the same call, and adds up their matrices.
// Only a hash of the call travels, unless the hashes differ.
func (e *engine) agree(ctx context.Context, mine error) error {
	var hasCellCounts uint64
	if e.in.cells.Counts != nil {
		hasCellCounts = 1
	}
	hash := e.hashCall()
	sums, err := e.reduce(ctx, mine, collective.Sum, hash, hasCellCounts, uint64(e.in.cells.Len()), uint64(e.in.values))
	if err != nil {
		return err
	}
	if sums[0] != hash*uint64(e.ranks) {
		return e.explainMismatch(ctx)
	}
	e.hasCellCounts, e.totalCells, e.totalValues = sums[1] > 0, int(sums[2]), int(sums[3])
	e.totalBytes = e.totalCells*e.cellOverhead() + e.totalValues*e.in.valueSize
	return nil
}

// hashCall and describeCall cover the same facts.
func (e *engine) hashCall() uint64 {
	in, o := &e.in, &e.options
	h := hashInts(0, len(in.op), in.rows, in.cols, int(in.view), in.valueSize, int(o.placement), len(o.from))
	return hashInts(hashInts(h, o.from...), o.onto...)
}

func hashInts(h uint64, numbers ...int) uint64 {
	for _, n := range numbers {
		h += uint64(n) + 0x9e3779b97f4a7c15
		h = (h ^ h>>30) * 0xbf58476d1ce4e5b9
		h = (h ^ h>>27) * 0x94d049bb133111eb
		h ^= h >> 31
	}
	return h
}

// describeCall returns lines of the form "topic: fact".
func (e *engine) describeCall() string {
	in, o := &e.in, &e.options
	from := "none"
	if o.fromGiven {
		from = fmt.Sprintf("From(%v)", o.from)
	}
	onto := [...]string{"the default", fmt.Sprintf("Onto(%v)", o.onto), "Evenly", "BalanceBytes"}[o.placement]
	return fmt.Sprintf("operation: %s\nshape: %d x %d\nview: the %s view\nvalue size: %d bytes\n"+
		"input's partition: %s\nresult's partition: %s", in.op, in.rows, in.cols, in.view, in.valueSize, from, onto)
}

func (e *engine) explainMismatch(ctx context.Context) error {
	reference := []byte(nil)
	if e.rank == 0 {
		reference = []byte(e.describeCall())
	}
	reference, _, err := collective.Allgatherv(ctx, e.comm, reference)
	if err != nil {
		return err
	}
	theirs := strings.Split(string(reference), "\n")
	for i, line := range strings.Split(e.describeCall(), "\n") {
		if i < len(theirs) && line != theirs[i] {
			topic, mine, _ := strings.Cut(line, ": ")
			return shareError(ctx, e.comm, fmt.Errorf("%w: the %s differs: it has %s, but rank 0 has %s",
				collective.ErrMismatch, topic, mine, strings.TrimPrefix(theirs[i], topic+": ")))
		}
	}
	return shareError(ctx, e.comm, nil)
}

// shareError returns the error of the first rank that has one. Only that rank sends
// its text, which may list a partition and so be as long as the job is large.
func shareError(ctx context.Context, comm *collective.Comm, mine error) error {
	first := []int{comm.Size()}
	if mine != nil {
		first[0] = comm.Rank()
	}
	if err := collective.Allreduce(ctx, comm, first, first, collective.Min); err != nil {
		return errors.Join(mine, err)
	}
	var named error
	if first[0] == comm.Rank() {
		named = fmt.Errorf("rank %d: %w", comm.Rank(), mine)
	}
	_, err := fault.Agree(func(entry []byte) ([][]byte, error) {
		return fault.Entries(collective.Allgatherv(ctx, comm, entry))
	}, comm.Rank(), nil, named)
	return cmp.Or(err, errOtherCall)
}

var errOtherCall = fmt.Errorf("%w: not every rank is in the same transpose", collective.ErrMismatch)
