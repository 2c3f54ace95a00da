//go:build !cgo || noverbs

package verbs

import "errors"

// Available reports why [OpenDevice] cannot work in this process, if it cannot.
func Available() error {
	return errors.New("this build has no libibverbs provider; install libibverbs-dev (or rdma-core-devel) and build again with cgo")
}

// OpenDevice opens an endpoint on a port of an InfiniBand or RoCE adapter.
func OpenDevice(DeviceConfig, Config) (Endpoint, error) { return nil, Available() }

// DeviceFork prepares libibverbs for a fork, as [OpenDevice] does, and tells how that went.
func DeviceFork() ForkSafety { return ForkCopies }
