package collective

import (
	"errors"
	"fmt"
)

// Kinds of error, for [errors.Is]. A call that ran out of time or was cancelled
// matches its context's error instead.
var (
	// ErrArgument is a bad argument or setting.
	ErrArgument = errors.New("bad argument")
	// ErrMismatch means that ranks called different collectives, or disagree on a size.
	ErrMismatch = errors.New("ranks disagree")
	// ErrPeer means that another rank failed, ended or cannot be reached. If it
	// failed with ErrArgument or ErrMismatch, the error matches that too.
	ErrPeer = errors.New("another rank failed")
	// ErrClosed means that the communicator is closed.
	ErrClosed = errors.New("the communicator is closed")
	// ErrBusy means that a communicator, request or buffer was already in use.
	ErrBusy = errors.New("already in use")
)

// A kindError matches its kinds without spelling them out.
type kindError struct {
	text  string
	kinds []error
}

func (e *kindError) Error() string   { return e.text }
func (e *kindError) Unwrap() []error { return e.kinds }

func errorf(kind error, format string, args ...any) error {
	return &kindError{fmt.Sprintf(format, args...), []error{kind}}
}

// travellingKinds are those that a rank's error keeps on other ranks.
var travellingKinds = [...]error{ErrArgument, ErrMismatch}

// encodeError returns a byte of kinds, never zero, and then the text.
func encodeError(err error) []byte {
	kinds := byte(0x80)
	for bit, kind := range travellingKinds {
		if errors.Is(err, kind) {
			kinds |= 1 << bit
		}
	}
	return append([]byte{kinds}, err.Error()...)
}

func decodeError(encoded []byte) error {
	err := &kindError{string(encoded[1:]), []error{ErrPeer}}
	for bit, kind := range travellingKinds {
		if encoded[0]&(1<<bit) != 0 {
			err.kinds = append(err.kinds, kind)
		}
	}
	return err
}
