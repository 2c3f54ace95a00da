//go:build !amd64

package kernel

// Best returns the fastest set of loops that this processor runs.
func Best() Instructions { return Portable }

func (k *Kernel) assembly() (_ loops, ok bool) { return loops{}, false }
