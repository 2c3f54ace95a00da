package native

import "hash/crc32"

// The arrays of a file, in order. Those of 8-byte integers come first, so that
// all are aligned and no byte of the file is padding that no checksum covers.
const (
	rowIDs = iota
	rowStarts
	columns
	cellStarts
	nameStarts
	values
	names
	metadata
	arrayCount
)

var arrayNames = [arrayCount]string{
	"row_ids", "row_starts", "columns", "cell_starts", "name_starts", "values", "names", "metadata",
}

// Arrays holds a part's share of each array, as the bytes of the file.
type Arrays [arrayCount][]byte

// A Digest has the length and checksum of a stretch of each array. It holds no
// pointers, so it can be sent between ranks.
type Digest struct {
	bytes [arrayCount]int
	crcs  [arrayCount]uint32
}

// Digest returns the digest of a.
func (a *Arrays) Digest() (d Digest) {
	for i, array := range a {
		d.bytes[i], d.crcs[i] = len(array), crc32.ChecksumIEEE(array)
	}
	return d
}

// Join returns the digest of d's stretches followed by next's.
func (d Digest) Join(next Digest) Digest {
	for i := range d.crcs {
		d.crcs[i] = shiftCRC(d.crcs[i], next.bytes[i]) ^ next.crcs[i]
		d.bytes[i] += next.bytes[i]
	}
	return d
}

// A CRC is a polynomial over GF(2), with x^0 in the highest bit.
const (
	xToThe0 = 1 << 31
	xToThe8 = xToThe0 >> 8
)

// shiftCRC multiplies a CRC by x^(8*bytes), which is what that many more bytes
// of input make of it.
func shiftCRC(crc uint32, bytes int) uint32 {
	for power := uint32(xToThe8); bytes > 0; bytes >>= 1 {
		if bytes&1 != 0 {
			crc = multiply(crc, power)
		}
		power = multiply(power, power)
	}
	return crc
}

func multiply(a, b uint32) (product uint32) {
	for ; a != 0; a <<= 1 {
		if a&xToThe0 != 0 {
			product ^= b
		}
		b = b>>1 ^ crc32.IEEE*(b&1)
	}
	return product
}
