package wireup

import (
	"context"
	"math"

	"github.com/weft-hpc/weft/collective/internal/link"
	"github.com/weft-hpc/weft/collective/internal/schedule"
	"github.com/weft-hpc/weft/verbs"
)

const (
	tcpRingBytes = 12 << 20
	// tcpLeaseMin is from where a block that outgrows the ring is read in place. One that
	// fits goes unasked, since a copy costs less than an offer's three further messages.
	tcpLeaseMin = 256 << 10
	// tcpMessageTime is the nanoseconds of both ends' cores for a short message between
	// network namespaces. It has blocks of up to 20 KB travel together on 4 hosts of 8
	// ranks, where they were measured to gain at 16 KiB and not from 24 KiB.
	tcpMessageTime = 32_000
)

// tcp is the provider for hosts without RDMA. It has nothing to agree on.
func (s *setup) tcp(_ context.Context, need demand) (capabilities, error) {
	g := ringsWithin(tcpRingBytes, need.links, 4)
	g.DirectMin, g.LeaseMin = math.MaxInt, tcpLeaseMin
	config := verbs.TCPConfig{Interfaces: s.Settings.TCPInterfaces, Ports: s.Settings.TCPPorts, GiveUp: link.RetryTime(s.Settings.PeerTimeout)}
	return capabilities{
		name: "tcp", spare: need.spare, spareRings: tcpRingBytes / 3,
		tuning: Tuning{Costs: schedule.Costs{Message: tcpMessageTime}, OpeningBytes: 2 << 20, RelayBytes: 8 << 20},
		TransportConfig: link.TransportConfig{
			Geometry: g, Rails: 1, HeapRings: true, SlowPolls: true, DearPosts: true,
			Open: func(_ int, endpoint verbs.Config) (verbs.Endpoint, error) { return verbs.OpenTCP(config, endpoint) },
		},
	}, nil
}
