// Package matrixmarket reads and writes Matrix Market files, a piece at a time.
//
// # Reading
//
// [ParseHeader] reads from the banner to the size line. [Header.Parse] then
// reads the stored entries of any piece of the rest, as package coo describes.
// [Header.Expand] turns those into the entries of the matrix: it places the
// values of an array, and mirrors the off-diagonal entries of a symmetric,
// skew-symmetric or hermitian matrix. The caller checks that the pieces hold
// [Header.Entries] stored entries in all.
//
// Repeated entries and explicit zeros are kept. Integers are read as 64-bit
// integers and reals as float64; a number that does not fit is an error.
//
// Letter case, indentation, blank lines, comments among the entries, the kind
// of line end, a banner with one %, a leading + and Fortran's exponents are all
// accepted.
//
// # Writing
//
// [AppendBanner], [AppendSize] and [AppendEntry] write "coordinate FIELD
// general", with the shortest digits that read back as the same values.
package matrixmarket
