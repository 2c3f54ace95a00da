//go:build cgo

package pmix

// #cgo CFLAGS: -Wall -Wextra -Werror -Wno-unused-parameter
// #cgo LDFLAGS: -ldl
// #include <stdlib.h>
// #include "library.h"
import "C"

import (
	"bytes"
	"errors"
	"fmt"
	"unsafe"
)

func load(name string) error {
	cName := C.CString(name)
	defer C.free(unsafe.Pointer(cName))
	if message := C.weft_pmix_load(cName); message != nil {
		return errors.New(C.GoString(message))
	}
	return nil
}

func initialize() (rank, size int, err error) {
	var cRank, cSize C.uint32_t
	err = check("connecting to the launcher", C.weft_pmix_init(&cRank, &cSize))
	return int(cRank), int(cSize), err
}

func publish(key string, data []byte) error {
	cKey := C.CString(key)
	defer C.free(unsafe.Pointer(cKey))
	return check("a rank or the launcher has gone", C.weft_pmix_publish(cKey, unsafe.Pointer(unsafe.SliceData(data)), C.size_t(len(data))))
}

func fetch(rank int, key string) ([]byte, error) {
	cKey := C.CString(key)
	defer C.free(unsafe.Pointer(cKey))
	var start unsafe.Pointer
	var size C.size_t
	if status := C.weft_pmix_fetch(C.uint32_t(rank), cKey, &start, &size); status != 0 {
		return nil, check(fmt.Sprintf("fetching the address of rank %d", rank), status)
	}
	defer C.free(start)
	return bytes.Clone(unsafe.Slice((*byte)(start), size)), nil
}

func finalize() error { return check("finalizing", C.weft_pmix_finalize()) }

func check(doing string, status C.int) error {
	if status == 0 {
		return nil
	}
	return fmt.Errorf("%s: PMIx reports %s (%d)", doing, C.GoString(C.weft_pmix_describe(status)), int(status))
}
