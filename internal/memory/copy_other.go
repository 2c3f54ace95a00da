//go:build !amd64

package memory

import "unsafe"

// Copy is the built-in copy, which is tuned for amd64 alone.
func Copy(dst, src []byte) int { return copy(dst, src) }

// Stream is the built-in copy too.
func Stream(dst, src []byte) int { return copy(dst, src) }

// Claim is a hint that only amd64 takes.
func Claim(unsafe.Pointer, int) {}
