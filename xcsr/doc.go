// Package xcsr holds sparse matrices whose cells are lists of values: the
// adjacency matrices of multigraphs, where a cell lists the parallel edges from
// one vertex to another. The format is XCSR, extended compressed sparse row.
//
// # Layout
//
// A [Matrix] is one rank's consecutive rows, as four arrays. The rows
//
//	row 0:  .    [A B]  [C]
//	row 1:  .    .      .
//	row 2:  [D]  .      .
//
// are stored as
//
//	Counts      2 0 1     cells per row
//	Indices     1 2 0     each cell's column
//	CellCounts  2 1 1     values per cell
//	Values      A B C D
//
// Without CellCounts every cell has one value, which is plain CSR. A row's
// columns may come in any order and may repeat, and a cell may be empty.
//
// In the column view the same arrays describe a rank's consecutive columns,
// column by column. Either way, memory follows what the rank holds and not the
// shape of the whole matrix.
//
// Shapes, ids and totals are 64-bit. Indices take 32 bits each unless the shape
// needs more; see [Matrix.Wide]. One row holds fewer than 2^32 cells, and one
// cell fewer than 2^32 values.
//
// # Making a matrix
//
// Use a [Builder] for edges in any order. To wrap arrays that you already have,
// fill in a Matrix and call [Matrix.Validate]; nothing is copied, and the
// arrays may be memory that Go does not manage.
//
// # Values
//
// A value is any type without pointers; struct{} gives a pattern matrix. When
// the size is known only at run time, use Matrix[byte] and set ValueLen. When it
// differs from edge to edge, use Matrix[byte] with [AppendRecord] and
// [NextRecord].
//
// # Partitions
//
// A [Partition] says which rank has which rows. This package does not
// communicate: package transpose moves matrices between ranks, and the
// subpackages read and write files.
package xcsr
