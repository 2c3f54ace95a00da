package main

import (
	"github.com/spf13/cobra"

	"github.com/weft-hpc/weft/cmd/weft/internal/graphfile"
)

func newTransposeCommand() *cobra.Command {
	var f fileFlags
	cmd := &cobra.Command{
		Use:   "transpose IN OUT",
		Short: "Transpose a matrix, or reverse every edge of a multigraph",
		Long: `Transpose reads a Matrix Market file, an edge list or a .xcsr file, plain or
compressed, and writes its transpose.

The result is sorted by row, then column. Repeated entries are parallel edges:
they stay, in their input order. OUT has the same bytes on any number of ranks,
and appears only once it is complete.

A matrix is written as "coordinate FIELD general". An edge list keeps its form,
its header and its other fields. To change format on the way, end OUT in .mtx or
.xcsr, or pass --to. Started alone, it uses the host's cores, and - is standard
input or output.`,
		Example: `  weft transpose matrix.mtx transposed.mtx
  weftrun -n 4 weft transpose --verify messages.txt.gz reversed.txt
  weft transpose --source 3 --target 5 routes.dat reversed.dat
  weft transpose --loopback 128 graph.xcsr reversed.xcsr
  cat synapses.csv | weft transpose - -`,
		RunE: func(cmd *cobra.Command, args []string) error {
			f.In, f.Out = args[0], args[1]
			return f.run(cmd, graphfile.Transpose)
		},
	}
	f.registerInOut(cmd)
	cmd.Flags().BoolVar(&f.Verify, "verify", false, "transpose the result back, and compare that with the input")
	return cmd
}
