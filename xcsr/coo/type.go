package coo

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math"
	"math/bits"

	"github.com/weft-hpc/weft/internal/scan"
)

// A Type says what the values of a matrix are.
type Type int

// The types, beside those made by [Opaque].
const (
	Pattern    Type = iota // no value: the byte 1 stands for an entry
	Int32                  // 4 bytes
	Int64                  // 8 bytes
	Uint64                 // 8 bytes
	Float64                // 8 bytes
	Complex128             // two Float64: the real part, then the imaginary
	// Text is the line of an edge list without its two ends: what stands before
	// them, between them and after them, each followed by a zero byte.
	Text
)

var fixedTypes = [...]struct {
	name string
	size int
}{{"pattern", 1}, {"int32", 4}, {"int64", 8}, {"uint64", 8}, {"float64", 8}, {"complex128", 16}, {"text", 1}}

// Opaque returns the type of records of the given size, which is at least 1.
func Opaque(size int) Type { return Type(-size) }

// Size returns the bytes in one value. For Text, whose values vary, it is 1.
func (t Type) Size() int {
	if t < 0 {
		return int(-t)
	}
	return fixedTypes[t].size
}

// String returns a name such as "float64" or "128-byte record".
func (t Type) String() string {
	if t < 0 {
		return fmt.Sprintf("%d-byte record", -t)
	}
	return fixedTypes[t].name
}

// Next splits the first value from a run of whole values.
func (t Type) Next(values []byte) (value, rest []byte) {
	length := 0
	if t == Text {
		length = textLength(values)
	} else {
		length = t.Size()
	}
	return values[:length], values[length:]
}

// textLength returns the offset past the third zero byte.
func textLength(values []byte) int {
	missing, at := 3, 0
	for ; at+8 <= len(values); at += 8 {
		for zeros := scan.BytesEqual(binary.LittleEndian.Uint64(values[at:]), 0); zeros != 0; zeros &= zeros - 1 {
			if missing--; missing == 0 {
				return at + bits.TrailingZeros64(zeros)/8 + 1
			}
		}
	}
	for ; at < len(values) && missing > 0; at++ {
		if values[at] == 0 {
			missing--
		}
	}
	return at
}

// Count returns the number of values in a run of whole values.
func (t Type) Count(values []byte) int {
	if t == Text {
		return bytes.Count(values, []byte{0}) / 3
	}
	return len(values) / t.Size()
}

// AppendNumber parses one number and appends its 8 bytes. The type is Int64,
// Uint64 or Float64, or Complex128 for either half of a value.
func (t Type) AppendNumber(dst, word []byte) ([]byte, error) {
	var stored uint64
	var err error
	switch t {
	case Uint64:
		stored, err = scan.Uint(word)
	case Int64:
		var value int64
		value, err = scan.Int(word)
		stored = uint64(value)
	default:
		var value float64
		value, err = scan.Float(word)
		stored = math.Float64bits(value)
	}
	if err != nil {
		return dst, fmt.Errorf("the value %w", err)
	}
	return binary.LittleEndian.AppendUint64(dst, stored), nil
}

// AppendFields appends the numbers in a value as text that reads back exactly,
// with the separator before each. A pattern has none, and a complex number has
// two. Any other value is one field of hexadecimal digits.
func (t Type) AppendFields(dst, value []byte, separator byte) []byte {
	if t == Pattern {
		return dst
	}
	dst = append(dst, separator)
	switch t {
	case Int32:
		return scan.AppendInt(dst, int64(int32(binary.LittleEndian.Uint32(value))))
	case Int64:
		return scan.AppendInt(dst, int64(binary.LittleEndian.Uint64(value)))
	case Uint64:
		return scan.AppendUint(dst, binary.LittleEndian.Uint64(value))
	case Float64:
		return scan.AppendFloat(dst, math.Float64frombits(binary.LittleEndian.Uint64(value)))
	case Complex128:
		dst = scan.AppendFloat(dst, math.Float64frombits(binary.LittleEndian.Uint64(value)))
		return Float64.AppendFields(dst, value[8:], separator)
	}
	return hex.AppendEncode(dst, value)
}
