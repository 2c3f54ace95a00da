package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/weft-hpc/weft/bench/workload"
	"github.com/weft-hpc/weft/cmd/weft/internal/budget"
	"github.com/weft-hpc/weft/cmd/weft/internal/graphfile"
	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/xcsr/coo"
)

// valueType returns the type in which files hold a workload's values.
func valueType(kind workload.Kind) coo.Type {
	switch kind {
	case workload.Balanced:
		return coo.Int32
	case workload.PowerLaw:
		return coo.Int64
	case workload.Skewed, workload.Mesh, workload.Connectome:
		return coo.Opaque(kind.ValueSize())
	}
	return coo.Float64
}

func newGenCommand() *cobra.Command {
	var f fileFlags
	spec := workload.Spec{Kind: workload.PowerLaw}
	cmd := &cobra.Command{
		Use:   "gen OUT",
		Short: "Generate a benchmark workload: a multigraph, a stencil or a mesh",
		Long: `Gen writes a square random matrix in the format that OUT's extension or --to
names. The same flags give the same bytes on any number of ranks.

  Workload      Rows        Cells per row   Values per cell   Value       Columns
  balanced      4,096       512             10                int32       anywhere
  skewed        1,024       300 to 1,000    1 to 9            128 bytes   anywhere
  scalar        262,144     16              1                 float64     anywhere
  power-law     262,144     8 up, mean 16   1 up, mean 2      int64       mostly low
  stencil-2d    1,000,000   5               1                 float64     neighbours
  stencil-3d    200,000     27              1                 float64     neighbours
  mesh          90,000      mean 15         1                 72 bytes    neighbours
  connectome    32,000      up to 64        1 to 5            27 bytes    90% near
  half-banded   300,000     up to 16        1                 float64     50% near

These are one rank's share in "weft bench transpose": for its matrix on N ranks,
ask for N times the rows. Of a value given in bytes, an edge list has hexadecimal
digits, and a Matrix Market file has the first four bytes as an integer.`,
		Example: `  weft gen --rows 10000 graph.csv
  weft gen --workload scalar --seed 7 matrix.mtx
  weftrun -n 4 weft gen --workload skewed --rows 4096 skewed.xcsr`,
		Args: positional("OUT"),
		RunE: func(cmd *cobra.Command, args []string) error {
			f.Out = args[0]
			if !cmd.Flags().Changed("rows") {
				spec.Rows = spec.Kind.RowsPerRank()
			}
			return f.run(cmd, func(ctx context.Context, c *collective.Comm, task graphfile.Task) error {
				return graphfile.Generate(ctx, c, task, func(format graphfile.Format) (*graphfile.Graph, error) {
					if err := reserveWorkload(ctx, c, spec); err != nil {
						return nil, err
					}
					return generate(spec, format, c)
				})
			})
		},
	}
	f.register(cmd)
	f.registerOutput(cmd)
	flags := cmd.Flags()
	flags.Func("workload", "the `KIND` of matrix: "+strings.Join(workload.Names(), ", ")+" (default power-law)", func(name string) (err error) {
		spec.Kind, err = workload.Parse(strings.Replace(name, "powerlaw", workload.PowerLaw.String(), 1))
		return err
	})
	complete(cmd, "workload", workload.Names()...)
	flags.IntVar(&spec.Rows, "rows", 0, "`N` rows and columns in all (default: the workload's own)")
	flags.IntVar(&spec.CellsPerRow, "cells-per-row", 0, "`N` cells in a row on average (default: the workload's own)")
	flags.Uint64Var(&spec.Seed, "seed", 0, "the `SEED` of the random numbers")
	return cmd
}

// reserveWorkload asks for the memory of this rank's rows, as a few of them suggest.
func reserveWorkload(ctx context.Context, c *collective.Comm, spec workload.Spec) error {
	const sampled, perRow = 64, 8
	b, err := budget.New(ctx, c)
	if err != nil {
		return err
	}
	rows, need := spec.Rows/c.Size(), 0.0
	if sample, err := workload.Generate[byte](spec, spec.Rows/2, min(sampled, rows/2)); err == nil { // else generate says why
		need = float64(rows) * float64(sample.Bytes()/max(len(sample.Counts), 1)+perRow)
	}
	return b.Reserve(ctx, budget.Bytes(int(min(need, 1<<46))), budget.Need{})
}

func generate(spec workload.Spec, format graphfile.Format, c *collective.Comm) (*graphfile.Graph, error) {
	m, err := workload.Part[byte](spec, c.Rank(), c.Size())
	if err != nil {
		return nil, err
	}
	t := valueType(spec.Kind)
	if t == coo.Opaque(m.ValueLen) && format == graphfile.MatrixMarket {
		t = coo.Int32
		values := m.NumValues()
		for i := range values {
			copy(m.Values[i*t.Size():][:t.Size()], m.Values[i*m.ValueLen:])
		}
		m.Values, m.ValueLen = m.Values[:values*t.Size()], t.Size()
	}
	return graphfile.FromMatrix(m, t), nil
}
