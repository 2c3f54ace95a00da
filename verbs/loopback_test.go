package verbs

import (
	"strings"
	"testing"
)

// The rules that Soft-RoCE forgives and an EDR adapter does not.
func TestLoopbackIsStrict(t *testing.T) {
	for want, misbehave := range map[string]func(a, b *side){
		"send queue": func(a, b *side) { // slots are not freed by delivery
			for range testDepth + 1 {
				r := a.request(b, Write, nil, 0)
				r.Signaled = false
				_ = a.Post([]Request{r})
			}
		},
		"receiver not ready": func(a, b *side) {
			for range testDepth + 1 {
				a.post(a.request(b, Notify, nil, 0))
				a.next()
			}
		},
		"local protection": func(a, b *side) { a.post(a.request(b, Write, make([]byte, 8), 0)) },
		"can be inline": func(a, b *side) {
			r := a.request(b, Write, a.mem[:a.link.MaxInline+1], 0)
			r.Inline = true
			_ = a.Post([]Request{r})
		},
		"still open": func(_, _ *side) {},
	} {
		t.Run(want, func(t *testing.T) {
			fabric := NewLoopback(Schedule{})
			misbehave(connectedPair(t, provider{open: fabric.Open}))
			if err := fabric.Audit(); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("the audit says: %v", err)
			}
		})
	}
}

func TestLoopbackInjectsFaults(t *testing.T) {
	a, b := connectedPair(t, provider{open: NewLoopback(Schedule{Seed: 1, RequestFaults: 1}).Open})
	a.post(a.request(b, Write, nil, 0))
	a.expectFailure()

	e, err := NewLoopback(Schedule{RegisterFaults: 1}).Open(Config{SendDepth: 1, Notices: 1, Waiter: NewWaiter()})
	a.must(err)
	if _, err := e.Register(a.mem, RemoteRead); err == nil {
		t.Error("a registration was not refused")
	}
}
