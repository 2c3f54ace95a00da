package topology

import (
	"errors"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

func TestAddressesThatChangeWhileListed(t *testing.T) {
	for _, test := range []struct {
		interruptions int
		then          error
		want          int
	}{{0, nil, 2}, {3, nil, 2}, {1 << 30, nil, 1}, {1, unix.EPERM, 2}} {
		calls := 0
		got, err := uninterrupted(func() ([]netlink.Addr, error) {
			if calls++; calls <= test.interruptions {
				return make([]netlink.Addr, 1), netlink.ErrDumpInterrupted
			}
			return make([]netlink.Addr, 2), test.then
		})
		if len(got) != test.want || !errors.Is(err, test.then) {
			t.Errorf("%+v: got %d addresses and error %v", test, len(got), err)
		}
	}
}
