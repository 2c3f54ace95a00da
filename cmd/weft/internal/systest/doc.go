// Package systest tests Weft as a whole, on real processes: on this host, and on
// Soft-RoCE in two guests. It has only tests. Those of scale need -scale.
package systest
