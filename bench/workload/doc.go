// Package workload generates the square matrices that the benchmarks transpose.
//
//	Kind         Rows per rank  Cells per row   Values per cell  Value
//	balanced     4,096          512             10               int32
//	skewed       1,024          300 to 1,000    1 to 9           128 bytes
//	scalar       262,144        16              1 (plain CSR)    float64
//	power-law    262,144        8 up, mean 16   1 up, mean 2     int64
//	stencil-2d   1,000,000      5               1 (plain CSR)    float64
//	stencil-3d   200,000        27              1 (plain CSR)    float64
//	mesh         90,000         mean 15         1 (plain CSR)    72 bytes
//	connectome   32,000         up to 64        1 to 5           27 bytes
//	half-banded  300,000        up to 16        1 (plain CSR)    float64
//
// The first three spread their columns evenly over the width. In a power-law
// graph both degrees are heavy-tailed, and low ids are the popular targets.
//
// The others keep cells near the diagonal. A stencil joins each point of a square
// or cubic grid to the nearest ones, itself included. A mesh keeps a random,
// symmetric part of the 27-point stencil, with a 3 × 3 block of float64 in each
// cell. A connectome's neurons lie on a square sheet; nine targets in ten are
// within 16 sites, and the rest anywhere. Half of a half-banded row is within 64
// columns of the diagonal, and half anywhere.
//
// # The generator
//
// A row depends only on the [Spec] and its own number, so the matrix is the same
// on any number of ranks. With n rows, and all integers unsigned 64-bit:
//
//	mix(z):  z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
//	         z = (z ^ z>>27) * 0x94d049bb133111eb;  return z ^ z>>31
//	next():  state += 0x9e3779b97f4a7c15;  return mix(state)   (SplitMix64)
//	unit():  ((next() >> 11) + 1) / 2^53, as a double
//
// Row r has three streams, s = 0, 1, 2, which start at state = mix(mix(seed) + 3r + s).
//
// For the first four kinds, stream 0 gives the number of cells k, at most n: c
// for balanced and scalar, lo + next() % (hi-lo+1) with lo = 6c/13 and hi = 2c-lo
// for skewed, and floor(c / 2 / sqrt(unit())) for power-law, where c is the mean.
// Then it gives the values in each cell: 1 + next() % 9 for skewed, and one more
// than the trailing zero bits of next() for power-law.
//
// Stream 1 gives their columns. Cell j is at a + next() % (b-a), with a = j*n/k
// and b = (j+1)*n/k. For power-law it is at floor(u*u*u*n), with
// u = (j + unit()) / k, raised to one past the column before and then lowered
// to at most n-k+j.
//
// Stream 2 gives the bytes of the row's values, eight at a time in little-endian
// order, with bit 62 cleared so that a float64 is finite.
package workload
