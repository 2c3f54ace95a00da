package main

// #include "bridge.h"
import "C"

import (
	"slices"
	"unsafe"

	"github.com/weft-hpc/weft/transpose"
)

//export goTransposerCreateOnto
func goTransposerCreateOnto(offsets *C.int64_t, bufferLimit C.size_t, h C.uintptr_t, out *C.uintptr_t) C.int {
	return withComm(h, func(c *comm) error {
		if offsets == nil || out == nil {
			return c.refuse(badArgument("offsets or transposer is NULL"))
		}
		options := []transpose.Option{
			transpose.Onto(slices.Clone(unsafe.Slice((*int)(unsafe.Pointer(offsets)), c.Size()+1))),
			transpose.WithBufferLimit(int(min(bufferLimit, maxBytes))),
		}
		*out = C.uintptr_t(transposers.add(&transposer{
			comm:     c,
			bytes:    transpose.New[byte](c.Comm, options...),
			patterns: transpose.New[struct{}](c.Comm, options...),
		}))
		return nil
	})
}
