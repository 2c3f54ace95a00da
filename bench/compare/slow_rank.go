package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"reflect"
	"time"

	"github.com/weft-hpc/weft/bench/harness"
	"github.com/weft-hpc/weft/bench/internal/report"
	"github.com/weft-hpc/weft/bench/workload"
	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/transpose"
	"github.com/weft-hpc/weft/xcsr"
)

const (
	// slowLinkCommand makes this program a rank of section slow-link.
	slowLinkCommand = "slow-link"
	slowLinkPairs   = 7
	// frameOverhead is an Ethernet frame over the TCP payload in it. The limit counts both.
	frameOverhead = 1514.0 / 1448
)

// slowLinkRank times transposes freely and then at once on a link so slow that their bytes
// alone take that long. A machine's speed may drift too much between two jobs for that.
func slowLinkRank(ctx context.Context, args []string) error {
	spec, err := parseSpec(args)
	if err != nil {
		return err
	}
	comm, err := collective.Join(ctx)
	if err != nil {
		return err
	}
	defer comm.Close()
	var run report.Run
	if run.Transpose, err = (harness.Transposition{Spec: spec, Transposes: 2}).Run(ctx, comm); err != nil {
		return err
	}
	if run.SlowLink, err = timePairs(ctx, comm, spec); err != nil || comm.Rank() != 0 {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(run)
}

func timePairs(ctx context.Context, comm *collective.Comm, spec workload.Spec) (pairs []report.SlowLinkTime, err error) {
	t := &roundTrip{comm: comm, transposer: transpose.New[byte](comm)}
	defer t.transposer.Close()
	if t.matrix, err = workload.Part[byte](spec, comm.Rank(), comm.Size()); err != nil {
		return nil, err
	}
	for range slowLinkPairs {
		free, bytes, err := t.timeWithLimit(ctx, 0)
		if err != nil {
			return nil, err
		}
		bitsPerSecond := 8e3 * frameOverhead * bytes / free
		limited, _, err := t.timeWithLimit(ctx, bitsPerSecond)
		if err != nil {
			return nil, err
		}
		pairs = append(pairs, report.SlowLinkTime{FreeMS: free, Gbps: bitsPerSecond / 1e9, MS: limited})
	}
	want, err := workload.Part[byte](spec, comm.Rank(), comm.Size())
	if err == nil && !reflect.DeepEqual(t.matrix, want) {
		err = fmt.Errorf("%w: the matrix is not as it was after pairs of transposes", harness.ErrWrongResult)
	}
	return pairs, err
}

// A roundTrip transposes a matrix and then its transpose.
type roundTrip struct {
	comm       *collective.Comm
	transposer *transpose.Transposer[byte]
	matrix     *xcsr.Matrix[byte]
	transposed xcsr.Matrix[byte]
}

func (t *roundTrip) timeWithLimit(ctx context.Context, bitsPerSecond float64) (ms, bytes float64, err error) {
	if t.comm.Rank() == 0 {
		if err := limitLink(bitsPerSecond); err != nil {
			return 0, 0, err
		}
	}
	return t.measure(ctx)
}

// measure returns the mean time of a transpose, and of the bytes in its busier direction.
// A round trip comes first, in which congestion control learns the link's rate.
func (t *roundTrip) measure(ctx context.Context) (ms, bytes float64, err error) {
	if _, _, err := t.run(ctx); err != nil {
		return 0, 0, err
	}
	start := time.Now()
	there, back, err := t.run(ctx)
	most := []float64{time.Since(start).Seconds() * 1e3, float64(there), float64(back)}
	err = errors.Join(err, collective.Allreduce(ctx, t.comm, most, most, collective.Max))
	return most[0] / 2, (most[1] + most[2]) / 2, err
}

// run returns the bytes that this rank sends in each transpose. In a directed graph the
// rank that sends more in one sends less in the other.
func (t *roundTrip) run(ctx context.Context) (there, back int64, err error) {
	if there, err = t.transpose(ctx, &t.transposed, t.matrix); err != nil {
		return 0, 0, err
	}
	if back, err = t.transpose(ctx, t.matrix, &t.transposed); err != nil {
		return 0, 0, err
	}
	return there, back, t.comm.Barrier(ctx)
}

func (t *roundTrip) transpose(ctx context.Context, dst, src *xcsr.Matrix[byte]) (sent int64, err error) {
	before := t.comm.Stats().Bytes
	err = t.transposer.Transpose(ctx, dst, src)
	return t.comm.Stats().Bytes - before, err
}
