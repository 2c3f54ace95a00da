package verbs

import (
	"errors"
	"fmt"
	"math"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/internal/memory"
)

// RaiseLockLimit raises the process's soft limit on locked memory to the hard
// one, and returns it. Queues and registered memory count against it.
func RaiseLockLimit() int {
	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit); err != nil {
		return math.MaxInt
	}
	if limit.Cur < limit.Max && unix.Setrlimit(unix.RLIMIT_MEMLOCK, &unix.Rlimit{Cur: limit.Max, Max: limit.Max}) == nil {
		limit.Cur = limit.Max
	}
	return int(min(limit.Cur, math.MaxInt))
}

// explainLockLimit adds the limit and its fix to an error that it may have caused.
func explainLockLimit(err error) error {
	limit := RaiseLockLimit()
	if limit == math.MaxInt || !errors.Is(err, unix.ENOMEM) && !errors.Is(err, unix.EPERM) && !errors.Is(err, unix.EAGAIN) {
		return err
	}
	return fmt.Errorf(`%w: the locked-memory limit is %v; raise it with "ulimit -l unlimited" `+
		`(under Slurm, also set PropagateResourceLimitsExcept=MEMLOCK)`, err, memory.Size(limit))
}
