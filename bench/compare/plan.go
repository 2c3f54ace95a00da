package main

import (
	"context"

	"github.com/weft-hpc/weft/bench/internal/report"
)

// plan builds what a section needs and returns its trials.
func (c *comparison) plan(ctx context.Context, section string) (trials []trial, cleanUp func(), err error) {
	if section == report.Verbs {
		return c.planVerbs(ctx)
	}
	trials, err = map[string]func(context.Context) ([]trial, error){
		report.Alltoall:  c.planAlltoall,
		report.Own:       c.planOwnBuffers,
		report.DropIn:    c.planDropIn,
		report.Transpose: c.planTranspose,
		report.Large:     c.planLarge,
		report.Crowded:   c.planCrowded,
		report.Scaling:   c.planScaling,
	}[section](ctx)
	return trials, func() {}, err
}

func buildPeers(ctx context.Context, mpis []*mpi, names ...string) error {
	for _, m := range mpis {
		for _, name := range names {
			if err := m.buildPeer(ctx, name); err != nil {
				return err
			}
		}
	}
	return nil
}

// reference returns the first MPI, if there is any.
func (c *comparison) reference() []*mpi { return c.mpis[:min(len(c.mpis), 1)] }
