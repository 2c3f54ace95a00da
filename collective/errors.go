package collective

import "github.com/weft-hpc/weft/internal/fault"

// Kinds of error, for [errors.Is]. A call that ran out of time or was cancelled
// matches its context's error instead.
var (
	// ErrArgument is a bad argument or setting.
	ErrArgument = fault.ErrArgument
	// ErrMismatch means that ranks called different collectives, or disagree on a size.
	ErrMismatch = fault.ErrMismatch
	// ErrUnavailable means that Join or Split lacks something on some rank: a
	// transport, memory, descriptors or queue pairs.
	ErrUnavailable = fault.ErrUnavailable
	// ErrPeer means that another rank failed, ended or cannot be reached. If it
	// failed with one of the kinds above, the error matches that too.
	ErrPeer = fault.ErrPeer
	// ErrClosed means that the communicator is closed.
	ErrClosed = fault.ErrClosed
	// ErrBusy means that a communicator, request or buffer was already in use.
	ErrBusy = fault.ErrBusy
)

var (
	errNilComm    = fault.Errorf(ErrArgument, "the communicator is nil or was not joined")
	errNilContext = fault.Errorf(ErrArgument, "the context is nil")
)
