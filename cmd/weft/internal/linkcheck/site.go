package linkcheck

import (
	"cmp"
	"os"
	"time"

	"github.com/weft-hpc/weft/internal/host"
	"github.com/weft-hpc/weft/internal/settings"
	"github.com/weft-hpc/weft/topology"
	"github.com/weft-hpc/weft/verbs"
)

// A site is what a rank tells the others about where it runs.
type site struct {
	Host      string
	Domain    uint64 // the same for ranks that can share memory
	Transport string
	Rails     []rail
	NoRails   string   `json:",omitempty"` // why there are none
	Obstacles []string `json:",omitempty"`
	Refusal   string   `json:",omitempty"` // why the rank cannot take part at all
}

type rail struct {
	Port string
	Gbps float64 // 0 for a software device, whose rate means nothing
}

// survey describes this process, and returns a way to open each of its lanes.
func survey(timeout time.Duration) (site, []opener) {
	config, configErr := settings.Load()
	machine, machineErr := topology.Discover()
	identity, identityErr := host.Identity()
	if err := cmp.Or(configErr, machineErr, identityErr); err != nil {
		name, _ := os.Hostname()
		return site{Host: name, Refusal: err.Error()}, nil
	}
	me := site{Host: machine.Name, Domain: identity, Transport: config.Transport}
	openers := []opener{verbs.OpenShared}

	// The rails depend on neither the rank nor its cores.
	choice, err := machine.Choose(0, nil, config.Devices)
	if err = cmp.Or(err, verbs.Available()); err != nil {
		me.NoRails = err.Error()
		return me, openers
	}
	for _, obstacle := range machine.Obstacles {
		me.Obstacles = append(me.Obstacles, obstacle.Error())
	}
	for _, port := range choice.Rails {
		r := rail{Port: port.String()}
		if port.PCI != "" {
			r.Gbps = port.Rate.Gbps
		}
		me.Rails = append(me.Rails, r)
		openers = append(openers, func(queues verbs.Config) (verbs.Endpoint, error) {
			return verbs.OpenDevice(verbs.DeviceConfig{
				Device: port.Device, Port: port.Number, GIDIndex: config.GIDIndex, PKey: config.PKey,
				ServiceLevel: config.ServiceLevel, TrafficClass: config.TrafficClass,
				GiveUp: timeout / 2, // so that the adapter's own account comes before ours
			}, queues)
		})
	}
	return me, openers
}
