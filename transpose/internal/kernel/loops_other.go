//go:build !amd64

package kernel

// Best returns the fastest set of loops that this processor runs.
func Best() Instructions { return Portable }

// Stream copies src to dst.
func Stream(dst, src []byte) { copy(dst[:len(src)], src) }

func (k *Kernel) assembly() (_ loops, ok bool) { return loops{}, false }
