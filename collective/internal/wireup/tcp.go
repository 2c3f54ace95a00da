package wireup

import (
	"context"

	"github.com/weft-hpc/weft/collective/internal/link"
	"github.com/weft-hpc/weft/collective/internal/schedule"
	"github.com/weft-hpc/weft/verbs"
)

const tcpRingBytes = 12 << 20

// tcp is the provider for hosts without RDMA. It has nothing to agree on.
func (s *setup) tcp(_ context.Context, need demand) (terms, error) {
	g := ringsWithin(tcpRingBytes, need.links, 4)
	g.DirectMin, g.LeaseMin = 256<<10, 256<<10
	config := verbs.TCPConfig{Interfaces: s.Settings.TCPInterfaces, Ports: s.Settings.TCPPorts, GiveUp: link.RetryTime(s.Settings.PeerTimeout)}
	return terms{
		name: "tcp", spare: need.spare, spareRings: tcpRingBytes / 3,
		tuning: Tuning{Costs: schedule.Costs{Message: 15_000}, OpeningBytes: 2 << 20, RelayBytes: 8 << 20},
		TransportConfig: link.TransportConfig{
			Geometry: g, Rails: 1, HeapRings: true,
			Open: func(_ int, endpoint verbs.Config) (verbs.Endpoint, error) { return verbs.OpenTCP(config, endpoint) },
		},
	}, nil
}
