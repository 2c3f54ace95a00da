package main

// #include "bridge.h"
import "C"

//export goClose
func goClose(h C.uintptr_t) C.int {
	return withComm(h, func(c *comm) error { return c.Close() })
}
