package graphfile

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"strconv"
	"strings"

	"github.com/weft-hpc/weft/xcsr/edgelist"
)

// A keyKind orders and packs what vertices are known by.
type keyKind[K comparable] struct {
	compare func(a, b K) int
	pack    func(dst []byte, key K) []byte
	unpack  func(packed []byte) []K
	label   func(packed []byte) (labels []uint64, names []byte) // see labeling
}

var idKeys = keyKind[uint64]{
	compare: cmp.Compare[uint64],
	pack:    binary.LittleEndian.AppendUint64,
	unpack:  unpackIDs,
	label:   func(packed []byte) ([]uint64, []byte) { return unpackIDs(packed), nil },
}

func unpackIDs(packed []byte) []uint64 {
	ids := make([]uint64, len(packed)/8)
	for i := range ids {
		ids[i] = binary.LittleEndian.Uint64(packed[8*i:])
	}
	return ids
}

// No name is empty, or holds a zero byte.
var nameKeys = keyKind[string]{
	compare: compareNames,
	pack:    func(dst []byte, name string) []byte { return append(append(dst, name...), 0) },
	unpack: func(packed []byte) []string {
		names := strings.Split(string(packed), "\x00")
		return names[:len(names)-1]
	},
	label: func(packed []byte) ([]uint64, []byte) {
		labels := make([]uint64, 0, bytes.Count(packed, []byte{0}))
		for at := 0; at < len(packed); {
			length := bytes.IndexByte(packed[at:], 0)
			labels, at = append(labels, uint64(at<<lengthBits|length)), at+length+1
		}
		return labels, packed
	},
}

// compareNames puts integers of any size first, by value, then all else by its bytes.
func compareNames(a, b string) int {
	if min(a[0], b[0]) > '9' { // both are words
		return strings.Compare(a, b)
	}
	classA, digitsA := classify(a)
	classB, digitsB := classify(b)
	if classA != classB {
		return classA - classB
	}
	byValue := cmp.Or(len(digitsA)-len(digitsB), strings.Compare(digitsA, digitsB))
	if classA == negative {
		byValue = -byValue
	}
	if byValue != 0 {
		return byValue
	}
	return strings.Compare(a, b)
}

const (
	negative = iota
	natural
	word
)

// classify returns a name's class and, for an integer, its significant digits.
func classify(name string) (class int, digits string) {
	class, digits = natural, name
	if len(name) > 1 && name[0] == '-' {
		class, digits = negative, name[1:]
	} else if len(name) > 1 && name[0] == '+' {
		digits = name[1:]
	}
	for i := range len(digits) {
		if digits[i]-'0' <= 9 {
			continue
		}
		if i == 0 || digits[i] != '.' || strings.TrimLeft(digits[i+1:], "0") != "" {
			return word, ""
		}
		digits = digits[:i] // a spreadsheet's 12.0
		break
	}
	return class, strings.TrimLeft(digits, "0")
}

// nameOf names every end, for a file in which some have names.
func nameOf(parser *edgelist.Parser) func(end uint64) string {
	return func(end uint64) string {
		if name, ok := parser.Name(end); ok {
			return name
		}
		return strconv.FormatUint(end, 10)
	}
}
