//go:build !cgo

package regcache

import "errors"

// A goroutine will not do: Go's runtime frees memory while all of them are stopped.
func startReader(userfaultfd, int) (*eventLog, error) {
	return nil, errors.New("this build has no cgo")
}
