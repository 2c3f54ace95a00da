package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/weft-hpc/weft/cmd/weft/internal/graphfile"
	"github.com/weft-hpc/weft/cmd/weft/internal/job"
	"github.com/weft-hpc/weft/collective"
	"github.com/weft-hpc/weft/xcsr/edgelist"
)

// unwritten are endings that promise an archive or a format that OUT would not be.
var unwritten = []string{".bz2", ".xz", ".lz4", ".zip", ".tar", ".tgz", ".xlsx", ".gexf", ".graphml", ".gml", ".npz", ".parquet"}

// fileFlags are what the commands on files share.
type fileFlags struct {
	jobFlags
	graphfile.Task
}

func (f *fileFlags) registerInput(cmd *cobra.Command) {
	flags, edges := cmd.Flags(), &f.Edges
	flags.StringVar(&edges.Source, "source", "", "the `COLUMN` of an edge's source: its name, or its number from 1")
	flags.StringVar(&edges.Target, "target", "", "the `COLUMN` of an edge's target")
	flags.Func("separator", "what parts the fields: `NAME` is space, tab, comma, semicolon, or the character", func(name string) (err error) {
		edges.Separator, err = parseSeparator(name)
		return err
	})
	flags.BoolFunc("header", "the first row names the columns", func(value string) error {
		is, err := strconv.ParseBool(value)
		edges.Header, edges.NoHeader = edges.Header || is, edges.NoHeader || !is
		return err
	})
	flags.BoolVar(&edges.NoHeader, "no-header", false, "the first row is an edge")
	flags.IntVar(&edges.Skip, "skip", 0, "the first `N` lines are a title")
	flags.BoolVar(&edges.NoQuotes, "no-quotes", false, `treat " as an ordinary character`)
	flags.BoolVar(&edges.Ragged, "ragged", false, "let lines differ in their number of fields")
	flags.StringVar(&f.Encoding, "encoding", "", "the input's code page, by a `NAME` such as windows-1252 or shift_jis")
	complete(cmd, "separator", "space", "tab", "comma", "semicolon")
	complete(cmd, "encoding", "utf-8", "utf-16le", "utf-16be", "windows-1251", "windows-1252", "shift_jis", "gbk", "euc-kr")
}

func (f *fileFlags) registerOutput(cmd *cobra.Command) {
	var names []string
	for _, format := range graphfile.Formats {
		names = append(names, string(format))
	}
	choices := strings.Join(names, ", ")
	cmd.Flags().Func("to", "the `FORMAT` to write, whatever OUT is named: "+choices, func(name string) error {
		if f.To = graphfile.Format(strings.ToLower(name)); !slices.Contains(graphfile.Formats, f.To) {
			return errors.New("choose one of " + choices)
		}
		return nil
	})
	complete(cmd, "to", names...)
}

// registerInOut is for a command that makes one file of another.
func (f *fileFlags) registerInOut(cmd *cobra.Command) {
	cmd.Args = positional("IN", "OUT")
	f.register(cmd)
	f.registerInput(cmd)
	f.registerOutput(cmd)
	cmd.Flags().StringVar(&f.Value, "value", "", `keep only this `+"`COLUMN`"+` of an edge list, as numbers; "none" keeps no field`)
}

// run runs body on each rank with the command's streams and progress bar.
func (f *fileFlags) run(cmd *cobra.Command, body func(context.Context, *collective.Comm, graphfile.Task) error) error {
	if ending := strings.ToLower(filepath.Ext(f.Out)); f.To == "" && slices.Contains(unwritten, ending) {
		return f.jobFlags.run(cmd, func(ctx context.Context, c *collective.Comm) error {
			return job.Agree(ctx, c, fmt.Errorf("cannot write %s: weft does not write %s files; "+
				"end the name in .mtx, .xcsr, .csv, .tsv or .txt, and add .gz or .zst to compress", f.Out, ending))
		})
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(20) // the heap is a few large arrays, which cost little to collect
	}
	f.Stdin, f.Stdout = cmd.InOrStdin(), cmd.OutOrStdout()
	return f.jobFlags.run(cmd, func(ctx context.Context, c *collective.Comm) error {
		task := f.Task
		if c.Rank() == 0 {
			bar := newProgressBar(cmd.ErrOrStderr())
			defer bar.clear()
			task.Progress, task.Stdout = bar.show, bar.yieldTo(task.Stdout)
		}
		return body(ctx, c, task)
	})
}

func parseSeparator(name string) (byte, error) {
	named := map[string]byte{"space": ' ', "tab": '\t', `\t`: '\t', "comma": ',', "semicolon": ';', "pipe": '|'}
	if separator, ok := named[strings.ToLower(name)]; ok {
		return separator, nil
	}
	if len(name) != 1 || !edgelist.ValidSeparator(name[0]) {
		return 0, errors.New("give space, tab, comma, semicolon, or one character such as |")
	}
	return name[0], nil
}

// positional accepts just the named arguments.
func positional(names ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) == len(names) {
			return nil
		}
		return fmt.Errorf("%s takes %s, but was given %q; see %q", cmd.Name(), strings.Join(names, " and "), args, cmd.CommandPath()+" --help")
	}
}

// complete offers the shell a flag's choices.
func complete(cmd *cobra.Command, flag string, choices ...string) {
	// It fails only for a flag that is not there.
	_ = cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
}
