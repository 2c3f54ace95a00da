package main

// #include "bridge.h"
import "C"

import (
	"errors"
	"fmt"
	"unsafe"

	"github.com/weft-hpc/weft/collective"
)

// withMemory is withComm for a body that uses the maps of memory.
func withMemory(h C.uintptr_t, body func(*comm) error) C.int {
	return withComm(h, func(c *comm) error {
		c.mu.Lock()
		defer c.mu.Unlock()
		return body(c)
	})
}

func (c *comm) releaseMemory() (err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, registration := range c.registrations {
		err = errors.Join(err, registration.Close())
	}
	for _, buffer := range c.allocations {
		err = errors.Join(err, collective.Free(c.Comm, buffer))
	}
	clear(c.registrations)
	clear(c.allocations)
	return err
}

//export goAlloc
func goAlloc(bytes C.size_t, h C.uintptr_t, out *unsafe.Pointer) C.int {
	return withMemory(h, func(c *comm) error {
		if out == nil {
			return badArgument("buffer is NULL")
		}
		*out = nil
		if bytes > maxBytes {
			return badBuffer("buffer", 1, bytes)
		}
		buffer, err := collective.Alloc[byte](c.Comm, max(int(bytes), 1))
		if err != nil {
			if c.Err() != nil {
				return err
			}
			return fmt.Errorf("%w: %w", errMemory, err)
		}
		*out = unsafe.Pointer(&buffer[0])
		c.allocations[*out] = buffer
		return nil
	})
}

//export goFree
func goFree(data unsafe.Pointer, h C.uintptr_t) C.int {
	return withMemory(h, func(c *comm) error {
		if data == nil {
			return nil
		}
		buffer, found := c.allocations[data]
		if !found {
			return badArgument("%p is not from weft_alloc on this communicator, or has been freed", data)
		}
		err := collective.Free(c.Comm, buffer)
		if err == nil {
			delete(c.allocations, data)
		}
		return err
	})
}

//export goRegister
func goRegister(data unsafe.Pointer, bytes C.size_t, h C.uintptr_t) C.int {
	return withMemory(h, func(c *comm) error {
		buffer, err := view("buffer", data, 1, bytes)
		if err != nil || data == nil {
			return err
		}
		if c.registrations[data] != nil {
			return badArgument("%p is already registered", data)
		}
		registration, err := collective.Register(c.Comm, buffer)
		if err == nil {
			c.registrations[data] = registration
		}
		return err
	})
}

//export goDeregister
func goDeregister(data unsafe.Pointer, h C.uintptr_t) C.int {
	return withMemory(h, func(c *comm) error {
		if data == nil {
			return nil
		}
		registration := c.registrations[data]
		if registration == nil {
			return badArgument("%p is not registered on this communicator", data)
		}
		err := registration.Close()
		if err == nil {
			delete(c.registrations, data)
		}
		return err
	})
}
