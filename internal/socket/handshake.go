// Package socket connects the processes of one job, and no others, by TCP.
//
// A listener's address holds a random secret, so whoever was given the address
// belongs to the job. Each end proves that it knows the secret, over numbers that
// both have just drawn:
//
//	listener: name, nonce
//	dialer:   nonce, tag, HMAC(secret, all so far)
//	listener: HMAC(secret, all so far)
//
// The name is a hash of the secret. It tells a dialer which of a host's IP addresses
// leads to the listener, and the dialer sends nothing to any other. What follows
// the handshake is neither encrypted nor signed.
package socket

import (
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"

	"golang.org/x/sys/unix"
)

const (
	nameBytes  = 16
	nonceBytes = 16
	tagBytes   = 4
	proofBytes = sha256.Size
)

var errStranger = errors.New("another program answers there")

type secret [16]byte

func (s secret) sign(transcript []byte) []byte {
	mac := hmac.New(sha256.New, s[:])
	mac.Write(transcript)
	return mac.Sum(nil)
}

func (s secret) name() []byte { return s.sign([]byte("weft socket 1"))[:nameBytes] }

func nonce() []byte {
	n := make([]byte, nonceBytes)
	_, _ = rand.Read(n) // it cannot fail
	return n
}

// challenge sends the listener's first message, which a new socket takes at once.
func (s secret) challenge(conn *net.TCPConn) ([]byte, error) {
	transcript := append(s.name(), nonce()...)
	return transcript, Send(conn, transcript)
}

// verify checks the dialer's response, and returns the listener's own proof.
func (s secret) verify(conn *net.TCPConn, transcript []byte) (tag uint32, proof []byte, err error) {
	if transcript, err = receive(conn, transcript, nonceBytes+tagBytes+proofBytes); err != nil {
		return 0, nil, err
	}
	signed := transcript[:len(transcript)-proofBytes]
	if !hmac.Equal(transcript[len(signed):], s.sign(signed)) {
		return 0, nil, errStranger
	}
	return binary.BigEndian.Uint32(signed[len(signed)-tagBytes:]), s.sign(transcript), nil
}

// awaitChallenge returns the listener's first message.
func (s secret) awaitChallenge(conn *net.TCPConn) ([]byte, error) {
	transcript, err := receive(conn, nil, nameBytes+nonceBytes)
	if err == nil && !bytes.HasPrefix(transcript, s.name()) {
		err = errStranger
	}
	return transcript, err
}

// respond is the rest of the dialer's part.
func (s secret) respond(conn *net.TCPConn, challenge []byte, tag uint32) error {
	transcript := binary.BigEndian.AppendUint32(append(challenge, nonce()...), tag)
	transcript = append(transcript, s.sign(transcript)...)
	if err := Send(conn, transcript[len(challenge):]); err != nil {
		return err
	}
	proof, err := receive(conn, nil, proofBytes)
	if err == nil && !hmac.Equal(proof, s.sign(transcript)) {
		err = errStranger
	}
	return err
}

func receive(conn *net.TCPConn, transcript []byte, size int) ([]byte, error) {
	message := make([]byte, size)
	_, err := io.ReadFull(conn, message)
	return append(transcript, message...), err
}

// Send is conn.Write without SIGPIPE, which would end a C program.
func Send(conn *net.TCPConn, data []byte) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var failure error
	err = raw.Write(func(fd uintptr) (done bool) {
		for len(data) > 0 && failure == nil {
			switch n, err := unix.SendmsgN(int(fd), data, nil, nil, unix.MSG_NOSIGNAL); {
			case err == nil:
				data = data[n:]
			case errors.Is(err, unix.EAGAIN):
				return false
			case !errors.Is(err, unix.EINTR):
				failure = os.NewSyscallError("send", err)
			}
		}
		return true
	})
	return errors.Join(err, failure)
}
