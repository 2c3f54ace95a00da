package topology_test

import (
	"fmt"
	"log"

	"github.com/weft-hpc/weft/topology"
)

// node is what Discover might return on a small two-socket machine.
func node() *topology.Host {
	edr := topology.Rate{Gbps: 100, Lanes: 4, Generation: "EDR"}
	return &topology.Host{
		Ports: []topology.Port{
			{Device: "mlx5_0", Number: 1, LinkLayer: topology.InfiniBand, Rate: edr, Node: 0},
			{Device: "mlx5_1", Number: 1, LinkLayer: topology.InfiniBand, Rate: edr, Node: 1},
		},
		CPUs: []topology.CPU{
			{ID: 0, Core: 0, Node: 0}, {ID: 1, Core: 1, Node: 1},
			{ID: 2, Core: 0, Node: 0}, {ID: 3, Core: 1, Node: 1},
		},
	}
}

func ExampleHost_Choose() {
	choice, err := node().Choose(0, []int{1, 3}, "")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(choice.Rails)
	fmt.Println(choice.Reason)
	// Output:
	// [mlx5_0:1 mlx5_1:1]
	// the active InfiniBand EDR 100 Gb/s ports; mlx5_1:1, on NUMA node 1, is nearest to the rank's cores
}

func ExampleHost_ShareCPUs() {
	fmt.Println(node().ShareCPUs([]int{0, 1, 2, 3}, 2))
	// Output: [[0 2] [1 3]]
}
