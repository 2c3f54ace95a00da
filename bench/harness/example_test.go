package harness_test

import (
	"context"
	"fmt"

	"github.com/weft-hpc/weft/bench/harness"
	"github.com/weft-hpc/weft/collective"
)

func ExampleExchange() {
	err := collective.Loopback(context.Background(), 4, func(ctx context.Context, c *collective.Comm) error {
		result, err := harness.Exchange{Sizes: []int{2048}, Calls: 3}.Run(ctx, c)
		if err == nil && c.Rank() == 0 {
			fmt.Println(result.Operation, "sends", result.Points[0].Counts.Messages, "messages per rank")
		}
		return err
	})
	if err != nil {
		fmt.Println(err)
	}
	// Output: alltoall sends 3 messages per rank
}

func ExampleParseSizes() {
	fmt.Println(harness.ParseSizes("0:4,100,1K:4KiB,1M"))
	// Output: [0 1 2 4 100 1024 2048 4096 1048576] <nil>
}

func ExampleMedian() {
	fmt.Println(harness.Median([]float64{9, 1, 2}), harness.Median([]float64{9, 1, 4, 2}))
	// Output: 2 3
}
