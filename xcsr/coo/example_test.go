package coo_test

import (
	"fmt"

	"github.com/weft-hpc/weft/xcsr/coo"
)

func ExampleType() {
	var values []byte
	for _, word := range []string{"1.5D2", "-0", "+inf", "0.1"} {
		values, _ = coo.Complex128.AppendNumber(values, []byte(word))
	}
	fmt.Println(coo.Complex128.Count(values), "values of type", coo.Complex128)
	for len(values) > 0 {
		var value []byte
		value, values = coo.Complex128.Next(values)
		fmt.Printf("value%s\n", coo.Complex128.AppendFields(nil, value, ' '))
	}
	// Output:
	// 2 values of type complex128
	// value 150 -0
	// value inf 0.1
}
