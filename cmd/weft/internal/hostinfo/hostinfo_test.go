package hostinfo

import (
	"errors"
	"strings"
	"testing"

	"github.com/weft-hpc/weft/internal/settings"
	"github.com/weft-hpc/weft/topology"
)

func TestText(t *testing.T) {
	edr := topology.Port{Number: 1, LinkLayer: topology.InfiniBand, State: "ACTIVE", Rate: topology.Rate{Gbps: 100, Lanes: 4, Generation: "EDR"}}
	first, second := edr, edr
	first.Device, second.Device, second.Node = "hca0", "hca1", 1
	host := &topology.Host{Name: "node7", Ports: []topology.Port{first, second}}
	for id := range 8 {
		host.CPUs = append(host.CPUs, topology.CPU{ID: id, Core: id, Socket: id / 4, Node: id / 4})
	}

	for _, test := range []struct {
		setting string
		library error
		want    []string
	}{
		{"WEFT_WINDOW=4", nil, []string{
			"sockets 2, NUMA nodes 2, cores 8", "allowed CPUs 4-5,7", "hca0:1 ACTIVE InfiniBand EDR 100 Gb/s",
			"within the host shared memory between hosts verbs on hca0:1, hca1:1 for small messages hca1:1",
			"NUMA node 1, is nearest", "WEFT_WINDOW=4", "(default 32)", "Obstacles none",
		}},
		{"WEFT_TRANSPORT=verbs", nil, []string{"within the host verbs on hca0:1"}},
		{"WEFT_TRANSPORT=shm", nil, []string{"between hosts nothing why WEFT_TRANSPORT is shm"}},
		{"WEFT_TRANSPORT=tcp", errors.New("no library; install it"), []string{"between hosts TCP, not encrypted why WEFT_TRANSPORT is tcp", "Obstacles none"}},
		{"WEFT_TCP_INTERFACES=lo", nil, []string{"Interfaces for TCP lo 127.0.0.1/8", "between hosts verbs"}},
		{"WEFT_TRANSPORT=udp", nil, []string{"WEFT_TRANSPORT=udp fix: use one of auto"}},
		{"WEFT_TRANSPROT=shm", nil, []string{"fix: did you mean WEFT_TRANSPORT?"}},
		{"WEFT_DEVICES=hca9", nil, []string{"between hosts nothing", `no port "hca9" fix: choose from hca0:1, hca1:1`}},
		{"WEFT_TRANSPORT=verbs", errors.New("no library; install it"), []string{"within the host nothing", "no library fix: install it"}},
	} {
		t.Run(test.setting, func(t *testing.T) {
			for _, v := range settings.Variables {
				t.Setenv(v.Name, "")
				test.want = append(test.want, v.Name+"=")
			}
			name, value, _ := strings.Cut(test.setting, "=")
			t.Setenv(name, value)
			var text strings.Builder
			if err := describe(host, []int{4, 5, 7}, test.library).WriteText(&text); err != nil {
				t.Fatal(err)
			}
			for _, want := range test.want {
				if !strings.Contains(strings.Join(strings.Fields(text.String()), " "), want) {
					t.Errorf("%q is not in:\n%s", want, &text)
				}
			}
		})
	}
}
