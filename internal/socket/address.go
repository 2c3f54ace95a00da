package socket

import (
	"encoding/binary"
	"errors"
	"net/netip"
)

// An address is a listener's secret, its port, and then each of its IP
// addresses after a byte of length.
type address struct {
	secret secret
	port   uint16
	ips    []netip.Addr
}

func (a address) encode() []byte {
	encoded := binary.BigEndian.AppendUint16(a.secret[:], a.port)
	for _, ip := range a.ips {
		encoded = append(append(encoded, byte(ip.BitLen()/8)), ip.AsSlice()...)
	}
	return encoded
}

var errAddress = errors.New("the address is not one of a socket")

func decodeAddress(encoded []byte) (a address, err error) {
	if len(encoded) < len(a.secret)+2 {
		return a, errAddress
	}
	encoded = encoded[copy(a.secret[:], encoded):]
	a.port = binary.BigEndian.Uint16(encoded)
	for rest := encoded[2:]; len(rest) > 0; {
		end := 1 + int(rest[0])
		if end > len(rest) {
			return a, errAddress
		}
		ip, ok := netip.AddrFromSlice(rest[1:end])
		if !ok {
			return a, errAddress
		}
		a.ips, rest = append(a.ips, ip), rest[end:]
	}
	if len(a.ips) == 0 {
		return a, errAddress
	}
	return a, nil
}

// CheckAddress reports an error unless a listener could have that address.
func CheckAddress(encoded []byte) error {
	_, err := decodeAddress(encoded)
	return err
}
