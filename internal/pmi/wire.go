// Package pmi speaks PMI-1, the start-up protocol of MPICH's and MVAPICH2's
// mpiexec, of srun --mpi=pmi2 and of weftrun. Flux RFC 13 specifies it: a rank
// inherits a connected socket and sends one line of key=value words at a time,
// each answered by one line.
//
// Plain PMI-1 makes an allgather cost every rank a round trip per peer, and
// cannot say why a barrier will never end. So Server offers, and Client uses
// when offered, two more commands:
//
//	cmd=weft_allgather bytes=N   followed by N raw bytes; answered by
//	cmd=weft_gathered rc=0 bytes=M   and M bytes as Pack makes them, or by rc=-1 msg=WHY
//	cmd=weft_leave               gives up: the pending allgather fails, naming who is missing
package pmi

import (
	"encoding/binary"
	"errors"
	"strconv"
	"strings"
)

// extension is the word in the answer to cmd=init that offers the commands above.
const extension = "weft_extension"

// A line is a request or an answer, by key.
type line map[string]string

func parseLine(text string) line {
	words := line{}
	text = strings.TrimSuffix(text, "\n")
	for text != "" {
		word, rest, _ := strings.Cut(text, " ")
		key, value, _ := strings.Cut(word, "=")
		if key == "msg" && strings.HasPrefix(value, `"`) { // ours: quoted, and last on the line
			words[key], _ = strconv.Unquote(text[len("msg="):])
			break
		}
		words[key], text = value, rest
	}
	return words
}

// failed reports whether an answer is a refusal. Hydra omits rc on success.
func (l line) failed() bool { return l["rc"] != "" && l["rc"] != "0" }

// Pack joins parts into one message.
func Pack(parts [][]byte) []byte {
	var packed []byte
	for _, part := range parts {
		packed = binary.AppendUvarint(packed, uint64(len(part)))
		packed = append(packed, part...)
	}
	return packed
}

// Unpack undoes Pack. The parts share packed's memory.
func Unpack(packed []byte) ([][]byte, error) {
	var parts [][]byte
	for len(packed) > 0 {
		length, width := binary.Uvarint(packed)
		if width <= 0 || length > uint64(len(packed)-width) {
			return nil, errors.New("received a damaged list")
		}
		end := width + int(length)
		parts, packed = append(parts, packed[width:end:end]), packed[end:]
	}
	return parts, nil
}
