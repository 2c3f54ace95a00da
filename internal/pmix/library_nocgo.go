//go:build !cgo

package pmix

import "errors"

var errNoCgo = errors.New("this program was built with CGO_ENABLED=0")

func load(string) error                 { return errNoCgo }
func initialize() (int, int, error)     { return 0, 0, errNoCgo }
func publish(string, []byte) error      { return errNoCgo }
func fetch(int, string) ([]byte, error) { return nil, errNoCgo }
func finalize() error                   { return errNoCgo }
