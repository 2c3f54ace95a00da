// Package harness times Weft's collectives and transposer and checks their
// results. It is the body of "weft bench".
//
// Every rank of a job calls Run on the same [Exchange] or [Transposition] and
// gets the same result, which marshals to what "weft bench --json" prints. A
// wrong answer on any rank is an error on all.
//
// The MPI programs in bench/peers use the same data, call counts, timing and checks.
// The command in bench/compare runs both sides and writes the report; "make bench"
// starts it. docs/performance.md describes the method.
package harness
