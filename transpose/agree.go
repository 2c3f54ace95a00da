package transpose

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/xcsr"
)

// vote reduces up to four numbers over the ranks. If any rank brings a fault, it
// instead returns the first rank's fault on all of them, and the communicator
// stays usable.
func (e *engine) vote(ctx context.Context, fault error, op collective.Op, numbers ...uint64) ([]uint64, error) {
	ballot, outcome := e.ballot[:1+len(numbers)], e.outcome[:1+len(numbers)]
	if ballot[0] = 0; fault != nil {
		ballot[0] = 1
	}
	copy(ballot[1:], numbers)
	if err := collective.Allreduce(ctx, e.comm, ballot, outcome, op); err != nil {
		return nil, err
	}
	if outcome[0] != 0 {
		return nil, shareFault(ctx, e.comm, fault)
	}
	return outcome[1:], nil
}

// agree checks that all ranks make the same call, and adds up their matrices.
// Only a hash of the call travels, unless the hashes differ.
func (e *engine) agree(ctx context.Context, fault error) error {
	var hasCellCounts uint64
	if e.in.cells.Counts != nil {
		hasCellCounts = 1
	}
	hash := e.hashCall()
	sums, err := e.vote(ctx, fault, collective.Sum,
		hash, hasCellCounts, uint64(e.in.cells.Len()), uint64(len(e.in.cells.Values)))
	if err != nil {
		return err
	}
	if sums[0] != hash*uint64(e.ranks) {
		return e.explainMismatch(ctx)
	}
	e.hasCellCounts, e.totalCells = sums[1] > 0, int(sums[2])
	e.totalBytes = e.totalCells*e.cellOverhead() + int(sums[3])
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
	var fault error
	theirs := strings.Split(string(reference), "\n")
	for i, line := range strings.Split(e.describeCall(), "\n") {
		if i < len(theirs) && line != theirs[i] {
			topic, mine, _ := strings.Cut(line, ": ")
			fault = fmt.Errorf("%w: the %s differs: it has %s, but rank 0 has %s",
				collective.ErrMismatch, topic, mine, strings.TrimPrefix(theirs[i], topic+": "))
			break
		}
	}
	return shareFault(ctx, e.comm, fault)
}

// faultKinds are the errors that a fault still matches after it has travelled.
var faultKinds = []error{nil, xcsr.ErrInvalid, collective.ErrMismatch, collective.ErrArgument}

// A sharedFault is one rank's fault as every rank reports it.
type sharedFault struct {
	text  string
	cause error
}

func (f *sharedFault) Error() string { return f.text }
func (f *sharedFault) Unwrap() error { return f.cause }

// shareFault returns the fault of the first rank that has one.
func shareFault(ctx context.Context, comm *collective.Comm, fault error) error {
	var message []byte
	if fault != nil {
		message = fmt.Appendf([]byte{0}, "rank %d: %v", comm.Rank(), fault)
		for i, kind := range faultKinds {
			if errors.Is(fault, kind) {
				message[0] = byte(i)
			}
		}
	}
	messages, lengths, err := collective.Allgatherv(ctx, comm, message)
	if err != nil {
		return errors.Join(fault, err)
	}
	for rank, n := range lengths {
		if n == 0 {
			continue
		}
		if rank != comm.Rank() {
			fault = faultKinds[int(messages[0])%len(faultKinds)]
		}
		return &sharedFault{string(messages[1:n]), fault}
	}
	return fmt.Errorf("%w: not every rank is in the same transpose", collective.ErrMismatch)
}
