package host

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// KernelAtLeast reports whether the kernel's release is major.minor or later.
// Distributions backport, so false does not show that a feature is missing.
func KernelAtLeast(major, minor int) bool {
	var system unix.Utsname
	if unix.Uname(&system) != nil {
		return false
	}
	var hasMajor, hasMinor int
	_, err := fmt.Sscanf(unix.ByteSliceToString(system.Release[:]), "%d.%d", &hasMajor, &hasMinor)
	return err == nil && (hasMajor > major || hasMajor == major && hasMinor >= minor)
}
