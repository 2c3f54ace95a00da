package regcache

/*
#cgo CFLAGS: -Wall -Wextra -Werror -Wno-unused-parameter
#include "reader.h"
*/
import "C"

import (
	"fmt"
	"syscall"
	"unsafe"
)

// This fails to compile unless Go and C agree on the log's size.
var _ [0]struct{} = [unsafe.Sizeof(eventLog{}) ^ C.sizeof_regcache_log]struct{}{}

func startReader(source userfaultfd, wakeup int) (*eventLog, error) {
	if code := C.regcache_start_reader(C.int(source), C.int(wakeup)); code != 0 {
		return nil, fmt.Errorf("cannot start a thread: %w", syscall.Errno(code))
	}
	return (*eventLog)(unsafe.Pointer(C.regcache_event_log())), nil
}
