// Package coo holds what the file formats have in common: the entries of a
// matrix in coordinate form, and the types of their values.
//
// # Parsing in pieces
//
// The text formats parse a file one piece at a time, so that ranks can share
// the work and nothing needs the whole file in memory. A [Parser] takes text
// that begins where a record begins, appends the complete records to an
// [Entries], and says how far it got. The rest belongs in front of the next
// piece. To parse a whole file, pass it as one final piece.
//
// # Values
//
// A file's value type is known only at run time, so values are kept as
// little-endian bytes, one after another, and a [Type] says how to read them.
package coo
