package rig

import (
	"os"
	"testing"
)

// MVAPICH2Settings let MVAPICH2 use a guest's first rail.
var MVAPICH2Settings = []string{"MV2_USE_RoCE=1", "MV2_USE_RDMA_CM=0", "MV2_DEFAULT_GID_INDEX=1", "MV2_IBA_HCA=rxe0"}

// MVAPICH2 returns the prefix that the variable of that name gives, or skips the test.
// No distribution has a package to install.
func MVAPICH2(t testing.TB) string {
	t.Helper()
	prefix := os.Getenv("MVAPICH2")
	if prefix == "" {
		t.Skip(`runs under "make test-scale MVAPICH2=DIR"`)
	}
	return prefix
}
