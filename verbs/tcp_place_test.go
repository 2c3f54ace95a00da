package verbs

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
)

type placerFunc func(immediate uint32, size int) []byte

func (f placerFunc) Place(_ int, immediate uint32, size int) []byte { return f(immediate, size) }

// Payloads arrive in pieces and back to back. The placer refuses some for good, and others at first.
func TestTCPPayloadLandsWhereThePlacerSays(t *testing.T) {
	const head, stride = 32, 300 << 10
	random := rand.New(rand.NewPCG(1, 0))
	var seen, moved int
	var sent, places [testDepth][]byte
	var b *side
	placer := placerFunc(func(immediate uint32, size int) []byte {
		want := sent[immediate]
		if size != len(want)-head || !bytes.Equal(b.mem[immediate*stride:][:head], want[:head]) || places[immediate] != nil {
			t.Errorf("write %d: asked to place %d bytes twice, or without their head", immediate, size)
		}
		if int(immediate) == seen && immediate%4 != 3 && random.IntN(3) > 0 {
			places[immediate] = make([]byte, size)
		}
		return places[immediate]
	})
	a, b := narrowPair(t, provider{stream: true, open: func(config Config) (Endpoint, error) {
		config.Placer = placer
		return localTCP.open(config)
	}}, testDepth*stride)

	for lap := range 20 {
		var batch []Request
		for i := range sent {
			sent[i], places[i] = randomBytes(byte(lap*testDepth+i), head+random.IntN(stride-head)>>random.IntN(10)), nil
			r := a.request(b, Notify, sent[i][head:], i*stride)
			r.Inline, r.Head, r.Immediate, r.Signaled = true, sent[i][:head], uint32(i), false
			batch = append(batch, r)
		}
		a.post(batch...)
		for seen = 0; seen < len(sent); seen++ {
			lent, want := b.next().Lent, sent[seen]
			if got := slices.Concat(b.mem[seen*stride:][:len(want)-len(lent)], places[seen]); !bytes.Equal(got, want) {
				t.Fatalf("lap %d: %d bytes, of which %d were placed, arrived wrong", lap, len(want), len(lent))
			}
			moved += len(lent)
		}
	}
	if moved == 0 {
		t.Error("no payload was placed")
	}
}
