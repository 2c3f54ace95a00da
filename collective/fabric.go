package collective

import (
	"context"
	"fmt"
	"math"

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
		err = fmt.Errorf("WEFT_TRANSPORT=verbs: %w", err)
	}
	var mine message
	mine.putNumber(uint64(len(choice.Rails)))
	mine.putNumber(uint64(verbs.RaiseLockLimit()))
	mine.putNumber(uint64(len(s.far.peers)))
	all, err := s.agree(ctx, mine, err)
	if err != nil {
		return 0, nil, err
	}
	rails, lockable, peers := maxRails, math.MaxInt, 0
	for rank, m := range all {
		rails, lockable, peers = min(rails, int(m.number())), min(lockable, int(m.number())), max(peers, int(m.number()))
		if m == nil || rails < 1 {
			return 0, nil, errGarbled(rank)
		}
	}
	s.far.geometry, s.far.near = adapterGeometry(peers, rails, lockable), choice.Nearest%rails
	return rails, func(index int, config verbs.Config) (verbs.Endpoint, error) {
		port := choice.Rails[index]
		return verbs.OpenDevice(verbs.DeviceConfig{
			Device: port.Device, Port: port.Number, GIDIndex: s.settings.GIDIndex, PKey: s.settings.PKey,
			ServiceLevel: s.settings.ServiceLevel, TrafficClass: s.settings.TrafficClass, GiveUp: s.retryTime(),
		}, config)
	}, nil
}

func (s *setup) choosePorts() (topology.Choice, error) {
	if pairs := s.locals * len(s.far.peers); pairs > maxQueuePairs {
		return topology.Choice{}, fmt.Errorf("%d ranks here with %d peers each need %d queue pairs on an adapter, and the limit is %d; "+
			"run fewer ranks on each host", s.locals, len(s.far.peers), pairs, maxQueuePairs)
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
