package scan

import (
	"math"
	"math/big"
	"math/rand/v2"
	"strconv"
	"testing"
)

// someFloats yields numbers of every size, and those that sit on an edge.
func someFloats(yield func(float64) bool) {
	random := rand.New(rand.NewPCG(3, 4))
	around := func(v float64) {
		yield(v)
		yield(-math.Nextafter(v, 0))
		yield(math.Nextafter(v, math.Inf(1)))
	}
	for exponent := -1074; exponent < 1024; exponent++ {
		around(math.Ldexp(1, exponent))
	}
	for exponent := -323; exponent < 309; exponent++ {
		around(math.Pow10(exponent))
	}
	for range 5000 {
		yield(math.Float64frombits(random.Uint64()))
		yield(math.Float64frombits(random.Uint64() >> (12 + random.IntN(52))))
		yield(random.NormFloat64() * math.Pow10(random.IntN(26)-7))
		yield(float64(random.Uint64() >> random.IntN(64)))
		yield(float64(random.IntN(100000)) / math.Pow10(random.IntN(9)))
		yield(math.Ldexp(float64(random.Uint64()>>(11+random.IntN(53))), -random.IntN(30)))
	}
}

func expectLikeStrconv(t *testing.T, word string) (plain bool) {
	t.Helper()
	got, end := PlainFloat([]byte(word), 0)
	if end == 0 {
		return false
	}
	if want, err := strconv.ParseFloat(word[:end], 64); err != nil || math.Float64bits(got) != math.Float64bits(want) {
		t.Fatalf("%q of %q was read as %v; strconv has %v, %v", word[:end], word, got, want, err)
	}
	return end == len(word)
}

func TestFloatsAreWrittenAndReadAsByStrconv(t *testing.T) {
	var all, written, read int
	for value := range someFloats {
		want := string(appendAnyFloat(nil, value))
		if got := string(AppendFloat([]byte("x"), value)); got != "x"+want || FloatLength(value) != len(want) {
			t.Fatalf("%x was written as %s and measured as %d, want %s", value, got[1:], FloatLength(value), want)
		}
		if _, _, ok := toDecimal(math.Float64bits(math.Abs(value))); ok {
			written++
		}
		if all++; expectLikeStrconv(t, want) {
			read++
		}
		expectLikeStrconv(t, strconv.FormatFloat(value, "eEf"[all%3], all%21, 64))
		if next := math.Nextafter(value, 0); all%8 == 0 && !math.IsNaN(value-next) {
			halfway := new(big.Float).SetPrec(64).SetFloat64(value)
			halfway.Add(halfway, big.NewFloat(next))
			expectLikeStrconv(t, halfway.SetMantExp(halfway, -1).Text('e', 18))
		}
	}
	if written < all*2/3 || read < all*9/10 {
		t.Errorf("of %d numbers, only %d were written and %d read without strconv", all, written, read)
	}
}

func TestIntegersAreWrittenAndReadAsByStrconv(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	values := []uint64{math.MaxUint64, 1 << 63}
	for _, power := range powersOfTen {
		values = append(values, power-1, power, power+1)
	}
	for range 20000 {
		values = append(values, random.Uint64()>>random.IntN(64))
	}
	for i, value := range values {
		want := strconv.FormatUint(value, 10)
		if got := string(AppendUint(nil, value)); got != want || CountDigits(value) != len(want) {
			t.Fatalf("%s was written as %s, and measured as %d", want, got, CountDigits(value))
		}
		if got := string(AppendInt(nil, int64(value))); got != strconv.FormatInt(int64(value), 10) {
			t.Fatalf("%d was written as %s", int64(value), got)
		}
		text := "x" + want + []string{"", "/12345678", ":12345678", "\xb0\xb1\xb2\xb3\xb4\xb5\xb6\xb7"}[i%4]
		if got, end := Digits([]byte(text), 1); end != 1+min(len(want), 19) || strconv.FormatUint(got, 10) != text[1:end] {
			t.Fatalf("%q was read as %d, up to %d", text, got, end)
		}
	}
}

func FuzzFloat(f *testing.F) {
	for _, word := range []string{"1.7976931348623158e308", "2.4703282292062328e-324", "9007199254740993", "-0.000123e+5", "1.e", "00.10E-0007"} {
		f.Add(word, uint64(len(word))<<58)
	}
	f.Fuzz(func(t *testing.T, word string, stored uint64) {
		expectLikeStrconv(t, word)
		value := math.Float64frombits(stored)
		if got, want := AppendFloat(nil, value), appendAnyFloat(nil, value); string(got) != string(want) || FloatLength(value) != len(want) {
			t.Fatalf("%x was written as %s, want %s", value, got, want)
		}
	})
}
