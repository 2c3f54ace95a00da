package collective

import (
	"fmt"
	"reflect"
)

// A call says which collective a frame belongs to. With it go terms: a word
// that must be the same on every rank or, in a call whose blocks
// differ in size, sum to zero over them.
type call uint8

const (
	callConnect call = iota
	callBarrier
	callSplit
	callAlltoall   // terms: bytes in a block
	callAllgather  // terms: bytes in a block
	callAlltoallv  // terms: summed
	callAlltoallw  // terms: summed
	callExchange   // terms: bytes in a value
	callAllgatherv // terms: bytes in a value
	callBcast      // terms: bytes<<16 | root
	callAllreduce  // terms: count<<16 | reflect.Kind<<8 | Op
	calls
)

var callNames = [calls]string{
	"Join or Split", "Barrier", "Split", "Alltoall", "Allgather", "Alltoallv", "Alltoallw", "Exchange", "Allgatherv", "Bcast", "Allreduce",
}

func (c call) String() string {
	if int(c) < len(callNames) {
		return callNames[c]
	}
	return "an unknown collective"
}

// describe spells out a call for one who made another.
func describe(number uint8, terms uint64) string {
	switch c := call(number); c {
	case callAlltoall, callAllgather:
		return fmt.Sprintf("%v with blocks of %d bytes", c, terms)
	case callExchange, callAllgatherv:
		return fmt.Sprintf("%v with values of %d bytes", c, terms)
	case callBcast:
		return fmt.Sprintf("%v of %d bytes from root %d", c, terms>>16, terms&0xffff)
	case callAllreduce:
		return fmt.Sprintf("%v (%v) of %d %v values", c, Op(terms&0xff), terms>>16, reflect.Kind(terms>>8&0xff))
	default:
		return c.String()
	}
}

// fingerprint hashes a block's ends and size. Where terms are summed, a rank's
// are those of the blocks that it sends, less those of the blocks that it expects.
// So every rank learns that some pair disagrees, with no further round.
func fingerprint(from, to, size int) uint64 {
	x := (uint64(size)*0x9e3779b97f4a7c15 + uint64(from<<16|to)) * 0xbf58476d1ce4e5b9
	return (x ^ x>>31) * 0x94d049bb133111eb
}
