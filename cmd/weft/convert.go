package main

import (
	"github.com/spf13/cobra"

	"github.com/weft-hpc/weft/cmd/weft/internal/graphfile"
)

func newConvertCommand() *cobra.Command {
	var f fileFlags
	cmd := &cobra.Command{
		Use:   "convert IN OUT",
		Short: "Write a matrix or multigraph in another format",
		Long: `Convert writes IN, sorted by row and then column, in the format that OUT's
extension or --to names:

  .mtx         Matrix Market
  .xcsr        Weft's binary format, which keeps names and all fields
  .csv, .tsv   an edge list with commas or tabs
  .txt         an edge list in its own form, or with spaces

Add .gz or .zst to compress. Vertex 0 of an edge list is row 1 of a Matrix Market
file; named vertices are numbered in sorted order, and listed in its comments.`,
		Example: `  weft convert matrix.mtx.gz matrix.xcsr
  weft convert --value weight synapses.csv synapses.mtx
  weft convert --to csv graph.xcsr -`,
		RunE: func(cmd *cobra.Command, args []string) error {
			f.In, f.Out = args[0], args[1]
			return f.run(cmd, graphfile.Convert)
		},
	}
	f.registerInOut(cmd)
	return cmd
}
