// Package fault holds the kinds of error that Weft reports, and the one way in
// which a rank's error becomes every rank's.
package fault

import (
	"errors"
	"fmt"
)

// The kinds. Packages collective and xcsr export them, and say what they mean.
var (
	ErrArgument    = errors.New("bad argument")
	ErrMismatch    = errors.New("ranks disagree")
	ErrUnavailable = errors.New("a resource cannot be had")
	ErrInvalid     = errors.New("invalid matrix")
	ErrPeer        = errors.New("another rank failed")
	ErrClosed      = errors.New("the communicator is closed")
	ErrBusy        = errors.New("already in use")
)

// A kindError matches its causes without spelling them out.
type kindError struct {
	text   string
	causes []error
}

func (e *kindError) Error() string   { return e.text }
func (e *kindError) Unwrap() []error { return e.causes }

// Errorf returns an error that matches kind.
func Errorf(kind error, format string, args ...any) error {
	return &kindError{fmt.Sprintf(format, args...), []error{kind}}
}

// Mark returns err, if there is one, as an error that matches kind too.
func Mark(kind, err error) error {
	if err == nil {
		return nil
	}
	return &kindError{err.Error(), []error{kind, err}}
}

// encodedKinds are those that an error keeps on other ranks.
var encodedKinds = [...]error{ErrArgument, ErrMismatch, ErrUnavailable, ErrInvalid}

// Encode returns a byte of kinds, never zero, and then the text.
func Encode(err error) []byte {
	kinds := byte(0x80)
	for bit, kind := range encodedKinds {
		if errors.Is(err, kind) {
			kinds |= 1 << bit
		}
	}
	return append([]byte{kinds}, err.Error()...)
}

// Decode undoes Encode.
func Decode(encoded []byte) error {
	err := &kindError{text: string(encoded[1:])}
	for bit, kind := range encodedKinds {
		if encoded[0]&(1<<bit) != 0 {
			err.causes = append(err.causes, kind)
		}
	}
	return err
}
