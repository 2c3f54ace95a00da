package collective

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/internal/memory"
	"github.com/weft-hpc/weft/topology"
	"github.com/weft-hpc/weft/verbs"
)

const (
	// maxQueuePairs is where an adapter has been seen to run out.
	maxQueuePairs = 1 << 17
	// loopbackLockable is shared by the ranks of one process, so that 1,024 fit.
	loopbackLockable = 12 << 30
)

// A railOpener opens one of a transport's rails.
type railOpener func(index int, config verbs.Config) (verbs.Endpoint, error)

// agreeOnRails shapes the adapter transport. Every rank uses as many rails, and
// as much locked memory, as the poorest has.
func (s *setup) agreeOnRails(ctx context.Context) (rails int, open railOpener, err error) {
	if s.options.fabric != nil {
		rails, open = s.loopbackRails()
		return rails, open, nil
	}
	choice, err := s.choosePorts()
	if err != nil && len(s.far.peers) > 0 {
		err = fmt.Errorf("cannot reach %v over verbs: %w", s.far.peers[0], err)
	} else if err != nil {
		err = fmt.Errorf("WEFT_TRANSPORT=verbs cannot be had (auto would use shared memory): %w", err)
	}
	var mine message
	mine.putBytes([]byte(strings.Join(portNames(choice.Rails), ",")))
	mine.putNumber(uint64(verbs.RaiseLockLimit()))
	mine.putNumber(uint64(len(s.far.peers)))
	all, err := s.agree(ctx, mine, err)
	if err != nil {
		return 0, nil, err
	}
	names, lockable, peers := make([][]string, len(all)), math.MaxInt, 0
	for rank, m := range all {
		names[rank], lockable, peers = strings.Split(string(m.bytes()), ","), min(lockable, int(m.number())), max(peers, int(m.number()))
		if m == nil {
			return 0, nil, errGarbled(rank)
		}
	}
	ports := pairedPorts(choice.Rails, names)
	s.far.geometry, rails = affordableGeometry(peers, len(ports), lockable)
	if s.far.near = slices.Index(portNames(ports[:rails]), choice.Rails[choice.Nearest].String()); s.far.near < 0 {
		s.far.near = s.localRank % rails
	}
	return rails, func(index int, config verbs.Config) (verbs.Endpoint, error) {
		port := ports[index]
		return verbs.OpenDevice(verbs.DeviceConfig{
			Device: port.Device, Port: port.Number, GIDIndex: s.settings.GIDIndex, PKey: s.settings.PKey,
			ServiceLevel: s.settings.ServiceLevel, TrafficClass: s.settings.TrafficClass, GiveUp: s.retryTime(),
		}, config)
	}, nil
}

func portNames(ports []topology.Port) (names []string) {
	for _, port := range ports {
		names = append(names, port.String())
	}
	return names
}

// pairedPorts returns those of this rank's ports that meet one on every other,
// in order. Where some rank is a port short, position no longer tells which
// network a port is on, so names decide if they can.
func pairedPorts(mine []topology.Port, all [][]string) []topology.Port {
	fewest, most := len(mine), len(mine)
	common := slices.Clone(mine)
	for _, names := range all {
		fewest, most = min(fewest, len(names)), max(most, len(names))
		common = slices.DeleteFunc(common, func(port topology.Port) bool { return !slices.Contains(names, port.String()) })
	}
	if fewest < most && len(common) > 0 {
		mine = common
	}
	return mine[:min(len(mine), fewest, maxRails)]
}

// affordableGeometry gives up rails until the rest fit in lockable memory.
func affordableGeometry(peers, rails, lockable int) (geometry, int) {
	for ; ; rails-- {
		if g := adapterGeometry(peers, rails, lockable); rails == 1 || rails*g.lockedBytes(peers) <= lockable {
			return g, rails
		}
	}
}

// openFar opens the adapter transport, and says what it needs if it was refused memory.
func (s *setup) openFar(rails int, openRail railOpener) error {
	err := s.far.open(rails, openRail)
	if errors.Is(err, unix.ENOMEM) || errors.Is(err, unix.EPERM) || errors.Is(err, unix.EAGAIN) {
		return fmt.Errorf("%d peers need about %v of locked memory: %w", len(s.far.peers), memory.Size(rails*s.far.lockedBytes(len(s.far.peers))), err)
	}
	return err
}

func (s *setup) choosePorts() (topology.Choice, error) {
	if pairs := (1 + len(s.locals)) * len(s.far.peers); pairs > maxQueuePairs {
		return topology.Choice{}, fmt.Errorf("%d ranks here with %d peers each need %d queue pairs on an adapter, and the limit is %d; "+
			"run fewer ranks on each host", 1+len(s.locals), len(s.far.peers), pairs, maxQueuePairs)
	}
	machine, err := topology.Discover()
	if err != nil {
		return topology.Choice{}, err
	}
	choice, err := machine.Choose(s.localRank, s.cpus, s.settings.Devices)
	if err != nil {
		return topology.Choice{}, err
	}
	return choice, verbs.Available()
}

func (s *setup) loopbackRails() (int, railOpener) {
	rails, size := 1, len(s.peers)
	s.far.geometry = adapterGeometry(size-1, rails, loopbackLockable/size)
	if seed := s.options.seed; seed != 0 {
		rails, s.far.geometry = 1+int(seed%3), seededGeometry(seed)
	}
	s.far.near, s.far.inHeap = s.self.rank%rails, true
	return rails, func(_ int, config verbs.Config) (verbs.Endpoint, error) { return s.options.fabric.Open(config) }
}
