package bootstrap

import (
	"context"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/weft-hpc/weft/internal/pmi"
	"github.com/weft-hpc/weft/internal/socket"
)

const (
	// maxWithoutTree is the largest job whose ranks ask the launcher for every peer's bytes.
	maxWithoutTree = 8
	// reachTimeout outlasts the loss of a SYN. It is what a firewall costs.
	reachTimeout = 2 * time.Second
	// answerTimeout bounds a step of building the tree, for which all ranks are present.
	answerTimeout = 30 * time.Second
)

// A tree gathers over TCP, where PMI-1 would cost each rank a request for each peer.
// It is binomial: a rank's parent is the rank less its lowest bit. So a subtree is
// a run of ranks, and most edges stay within a host.
//
// Building it costs a rank three puts and two gets. If any edge cannot be made, all
// ranks gather through the launcher after all.
type tree struct {
	launcher          *pmi.Client
	interfaces, ports string

	tried, whole bool
	parent       *edge
	children     []*edge // by rank
}

func (t *tree) allgather(ctx context.Context, mine []byte) ([][]byte, error) {
	if !t.tried {
		t.tried = true
		if err := t.build(ctx); err != nil || !t.whole {
			if t.disconnect(); err != nil {
				return nil, err
			}
		}
	}
	if !t.whole {
		return t.launcher.Allgather(ctx, mine)
	}
	packed, err := t.exchange(ctx, pmi.Pack([][]byte{mine}))
	if err != nil {
		return nil, err
	}
	all, err := pmi.Unpack(packed)
	if err == nil && len(all) != t.launcher.Size() {
		return nil, fmt.Errorf("gathered %d ranks of %d", len(all), t.launcher.Size())
	}
	return all, err
}

// build fails only if the launcher does.
func (t *tree) build(ctx context.Context) error {
	rank := t.launcher.Rank()
	for bit := 1; rank&bit == 0 && rank+bit < t.launcher.Size(); bit <<= 1 {
		t.children = append(t.children, &edge{rank: rank + bit})
	}
	if rank > 0 {
		t.parent = &edge{rank: rank & (rank - 1)}
	}
	connected, err := t.connect(ctx)
	if err != nil {
		return err
	}
	// Rank 0 decides, and tells through the launcher, so that no two ranks can differ.
	var verdict []byte
	if connected && rank == 0 {
		verdict = []byte{1}
	}
	if err := t.launcher.Publish(ctx, verdict); err != nil {
		return err
	}
	verdict, err = t.launcher.Fetch(ctx, 0)
	t.whole = len(verdict) > 0
	return err
}

// connect makes this rank's edges, and reports whether its subtree has all of its own.
func (t *tree) connect(ctx context.Context) (bool, error) {
	address, stopListening := t.listen()
	defer stopListening()
	if err := t.launcher.Publish(ctx, address); err != nil {
		return false, err
	}
	if t.parent != nil {
		address, err := t.launcher.Fetch(ctx, t.parent.rank)
		if err != nil {
			return false, err
		}
		t.parent.conn = t.dial(ctx, address)
	}
	if err := t.launcher.Publish(ctx, nil); err != nil { // after which no child is still dialing
		return false, err
	}
	stopListening()

	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	defer context.AfterFunc(ctx, t.disconnect)()
	whole := !slices.ContainsFunc(t.edges(), func(e *edge) bool { return e.conn == nil })
	for _, child := range t.children {
		if whole {
			_, err := child.receive()
			whole = err == nil
		}
	}
	if whole && t.parent != nil {
		whole = t.parent.send(dataMessage, nil) == nil
	}
	if !whole {
		t.disconnect()
	}
	return whole, nil
}

// listen returns no address if there are no children, or no port for them.
func (t *tree) listen() (address []byte, stop func()) {
	if len(t.children) == 0 {
		return nil, func() {}
	}
	var mu sync.Mutex
	listener, err := socket.Listen(socket.Config{Interfaces: t.interfaces, Ports: t.ports, Accept: func(rank uint32, conn *net.TCPConn) {
		mu.Lock()
		defer mu.Unlock()
		if i := slices.IndexFunc(t.children, func(e *edge) bool { return e.rank == int(rank) && e.conn == nil }); i >= 0 {
			t.children[i].conn = conn
		} else {
			conn.Close()
		}
	}})
	if err != nil {
		return nil, func() {}
	}
	return listener.Address(), listener.Close
}

// dial returns nil if the parent cannot be reached.
func (t *tree) dial(ctx context.Context, address []byte) *net.TCPConn {
	dialer, err := socket.NewDialer(t.interfaces)
	if err != nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	conn, _ := dialer.Dial(ctx, address, uint32(t.launcher.Rank()), reachTimeout)
	return conn
}

func (t *tree) edges() []*edge {
	if t.parent == nil {
		return t.children
	}
	return append(slices.Clip(t.children), t.parent)
}

func (t *tree) disconnect() {
	for _, e := range t.edges() {
		if e.conn != nil {
			e.conn.Close()
		}
	}
}
