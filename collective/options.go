package collective

import (
	"github.com/weft-hpc/weft/internal/settings"
	"github.com/weft-hpc/weft/verbs"
)

// An Option changes how ranks join. Most settings are environment variables.
type Option func(*options)

type options struct {
	idle  func()
	seed  uint64
	quiet bool

	inProcess bool            // the ranks are goroutines
	fabric    *verbs.Loopback // stands in for adapters
	// For tests: a rank's host on the fabric, and changes to its settings.
	hostOf func(rank int) uint64
	adjust func(*settings.Settings)
}

// WithIdle has a waiting call run idle now and then, on the caller's goroutine.
// Use it to keep another library, such as an MPI, moving. It must not call Weft.
func WithIdle(idle func()) Option { return func(o *options) { o.idle = idle } }

// WithSeed has [Loopback] delay and interleave messages, and vary its rails and
// buffer sizes. Seed 0 does none of that.
func WithSeed(seed uint64) Option { return func(o *options) { o.seed = seed } }

// WithoutStatsLine keeps [Comm.Close] from printing under WEFT_STATS=1, for a
// caller that reports [Comm.Stats] itself.
func WithoutStatsLine() Option { return func(o *options) { o.quiet = true } }

func gather(list []Option) options {
	var o options
	for _, option := range list {
		if option != nil {
			option(&o)
		}
	}
	return o
}
