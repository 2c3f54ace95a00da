package scan

import (
	"encoding/binary"
	"math/bits"
)

// Text is handled here eight bytes at a time, as a little-endian word. A set of a
// word's bytes is a word with the high bit of each of them.

const (
	eachByte = 0x0101010101010101
	lowBits  = 0x7f * eachByte
	highBits = 0x80 * eachByte
)

// BytesBelow returns the set of a word's bytes that are less than c, which is at most 128.
func BytesBelow(word uint64, c byte) uint64 {
	return ^(word&lowBits + uint64(0x80-c)*eachByte | word) & highBits
}

// BytesEqual returns the set of a word's bytes that are c.
func BytesEqual(word uint64, c byte) uint64 { return BytesBelow(word^uint64(c)*eachByte, 1) }

// maxDigits is how many digits always fit in a uint64.
const maxDigits = 19

var powersOfTen = [maxDigits + 1]uint64{
	1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19,
}

// CountDigits returns the length of a number in decimal.
func CountDigits(value uint64) int {
	n := bits.Len64(value) * 1233 >> 12 // times log10(2)
	_, less := bits.Sub64(value|1, powersOfTen[n], 0)
	return n + 1 - int(less)
}

// Digits reads up to 19 decimal digits at text[i:], which cannot overflow, and
// returns their value and the offset after them.
func Digits(text []byte, i int) (value uint64, end int) {
	if len(text)-i < 24 {
		for limit := min(len(text), i+maxDigits); i < limit && text[i]-'0' <= 9; i++ {
			value = value*10 + uint64(text[i]-'0')
		}
		return value, i
	}
	words := (*[24]byte)(text[i:])
	first, stops := loadDigits(words[0:])
	if stops != 0 {
		value, n := leadingDigits(first, stops)
		return value, i + n
	}
	second, stops := loadDigits(words[8:])
	if stops != 0 {
		value, n := leadingDigits(second, stops)
		return joinDigits(first)*powersOfTen[n] + value, i + 8 + n
	}
	third, stops := loadDigits(words[16:])
	value, n := leadingDigits(third, stops|0x80<<(8*(maxDigits-16)))
	return (joinDigits(first)*1e8+joinDigits(second))*powersOfTen[n] + value, i + 16 + n
}

// loadDigits returns a word in which each digit has its value, and a set whose
// first member is the first byte that is no digit.
func loadDigits(text []byte) (word, stops uint64) {
	word = binary.LittleEndian.Uint64(text) ^ '0'*eachByte
	return word, (word + (0x80-10)*eachByte | word) & highBits
}

// leadingDigits returns the number before the first stop, and its length.
func leadingDigits(word, stops uint64) (value uint64, n int) {
	stop := bits.TrailingZeros64(stops) & 63
	return joinDigits(word << 8 << (63 - stop)), stop >> 3
}

// joinDigits returns the number whose eight digits are a word's bytes.
func joinDigits(word uint64) uint64 {
	pairs := word * (10<<8 + 1) >> 8 & 0x00ff00ff00ff00ff
	fours := pairs * (100<<16 + 1) >> 16 & 0x0000ffff0000ffff
	return fours * (10000<<32 + 1) >> 32
}

// splitDigits undoes joinDigits. It divides in every lane at once, by multiplying.
func splitDigits(value uint64) uint64 {
	fours := value/10000 | value%10000<<32
	hundreds := fours * 10486 >> 20 & 0x0000007f0000007f
	pairs := hundreds | (fours-100*hundreds)<<16
	tens := pairs * 103 >> 10 & 0x000f000f000f000f
	return tens | (pairs-10*tens)<<8
}

// AppendUint appends a number in decimal. It may change up to 7 bytes of dst's
// capacity after that.
func AppendUint(dst []byte, value uint64) []byte {
	if value >= 1e8 {
		return binary.LittleEndian.AppendUint64(AppendUint(dst, value/1e8), splitDigits(value%1e8)|'0'*eachByte)
	}
	digits := splitDigits(value)
	zeros := bits.TrailingZeros64(digits|1<<56) / 8
	dst = binary.LittleEndian.AppendUint64(dst, (digits|'0'*eachByte)>>(8*zeros&63))
	return dst[:len(dst)-zeros]
}

// AppendInt is AppendUint for a signed number.
func AppendInt(dst []byte, value int64) []byte {
	if value < 0 {
		return AppendUint(append(dst, '-'), -uint64(value))
	}
	return AppendUint(dst, uint64(value))
}
