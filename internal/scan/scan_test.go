package scan

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"
)

func TestFloatSpellings(t *testing.T) {
	for word, want := range map[string]float64{
		"1": 1, "+1.5": 1.5, "-.25": -0.25, "12.": 12, "-2.8E2": -280, "1.5D+02": 150, "1.5d-1": 0.15, "2Q0": 2,
		"1.0+105": 1e105, "0.5-100": 0.5e-100, "inf": math.Inf(1), "-Infinity": math.Inf(-1), "+INF": math.Inf(1),
		"0e-999": 0, "0.000": 0, "4.9e-324": math.SmallestNonzeroFloat64, "0x1p-2": 0.25,
	} {
		if got, err := Float([]byte(word)); got != want || err != nil {
			t.Errorf("%s: got %v, %v; want %v", word, got, err, want)
		}
	}
	for _, word := range []string{"nan", "NaN", "-nan"} {
		if got, err := Float([]byte(word)); !math.IsNaN(got) || err != nil {
			t.Errorf("%s: got %v, %v", word, got, err)
		}
	}
	for word, want := range map[string]string{
		"": "not a real", "1,5": "not a real", "1_0": "not a real", "1e": "not a real", "1-2": "not a real", "1.5-2": "not a real",
		"d": "not a real", "1.5.2": "not a real", "1e999": "does not fit", "1D999": "does not fit", "-0.01e-999": "does not fit",
	} {
		if got, err := Float([]byte(word)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, %v; want an error with %q", word, got, err, want)
		}
	}
}

func TestFloatsReadBackExactly(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	values := []float64{0, math.Copysign(0, -1), math.MaxFloat64, math.SmallestNonzeroFloat64, math.Inf(1), math.Inf(-1), 1e16, 1e-4}
	for range 20000 {
		values = append(values, math.Float64frombits(random.Uint64()&^(1<<52)), random.NormFloat64())
	}
	for _, value := range values {
		text := AppendFloat(nil, value)
		if got, err := Float(text); err != nil || math.Float64bits(got) != math.Float64bits(value) {
			t.Fatalf("%x was written %s and read as %x, %v", value, text, got, err)
		}
	}
}

func TestLines(t *testing.T) {
	for _, c := range []struct {
		text               string
		open, final, whole int // the first line's length, by finality; and that of all whole lines
	}{
		{"", 0, 0, 0}, {"a", 0, 1, 0}, {"a\n", 2, 2, 2}, {"a\r", 0, 2, 0}, {"a\r\n", 3, 3, 3},
		{"a\rb", 2, 2, 2}, {"a\r\r", 2, 2, 2}, {"\n\nb", 1, 1, 2},
	} {
		_, open := Line([]byte(c.text), false)
		_, final := Line([]byte(c.text), true)
		if whole := WholeLines([]byte(c.text)); open != c.open || final != c.final || whole != c.whole {
			t.Errorf("%q: got %d, %d, %d; want %+v", c.text, open, final, whole, c)
		}
	}
}
