package harness

import "testing"

func TestParseSizesRefuses(t *testing.T) {
	for _, text := range []string{"", "8,", "-1", "1.5K", "K", "4KK", "4iB", "8:4", "8:", "1:2:3", "1024G", "99999999999999999999"} {
		if sizes, err := ParseSizes(text); err == nil {
			t.Errorf("%q gave %v", text, sizes)
		}
	}
}
