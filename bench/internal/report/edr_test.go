package report

import "testing"

func TestEDRModel(t *testing.T) {
	own, cached, uncached := edrTimes()
	for _, test := range []struct {
		name string
		got  float64
		want string
	}{
		{"one latency, two copies and the wire", uncached[1<<10], "1.49"},
		{"three copies of 524,288 B", uncached[512<<10], "271"},
		{"one copy of 262,144 B, three latencies and two wires", own[256<<10], "59.2"},
		{"one copy of 1,048,576 B", own[1<<20], "181"},
		{"and two hits", cached[1<<20], "182"},
		{"or four registrations of 79 µs", uncached[1<<20], "496"},
	} {
		if number(test.got) != test.want {
			t.Errorf("%s: got %v µs, want %s", test.name, test.got, test.want)
		}
	}
}
