//go:build !amd64

package memory

import "sync/atomic"

var fence atomic.Uint32

// LoadFence keeps earlier plain loads ahead of a later atomic one. An atomic
// store follows all that precedes it, and an atomic load follows the store.
func LoadFence() { fence.Store(0) }
