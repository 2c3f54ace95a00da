package pmi

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weft-hpc/weft/internal/rig/testenv"
)

func socketPair(t testing.TB) (rankEnd int, launcherEnd *os.File) {
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { unix.Close(ends[0]) })
	return ends[0], os.NewFile(uintptr(ends[1]), "launcher")
}

// serveJob returns a server for each host.
func serveJob(ranksPerHost []int) []*Server {
	var mu sync.Mutex
	var servers []*Server
	var meeting *Rendezvous
	for range ranksPerHost {
		servers = append(servers, NewServer(Job{"job", ranksPerHost}, func(e Event) {
			mu.Lock()
			defer mu.Unlock()
			for _, outcome := range meeting.Handle(e) {
				for _, s := range servers {
					s.Release(outcome)
				}
			}
		}))
	}
	meeting = NewRendezvous(servers[0].size)
	return servers
}

// dialJob returns a connected client for each rank.
func dialJob(t testing.TB, extended bool, ranksPerHost ...int) []*Client {
	var clients []*Client
	for host, s := range serveJob(ranksPerHost) {
		for range ranksPerHost[host] {
			fd, conn := socketPair(t)
			go s.Serve(len(clients), conn)
			c, err := Dial(testenv.Context(t), fd, len(clients), s.size)
			if err != nil {
				t.Fatal(err)
			}
			c.extended, c.store = extended, "job"
			clients = append(clients, c)
		}
	}
	return clients
}

func gatherEverywhere(t testing.TB, clients []*Client, entries [][]byte) {
	ctx := testenv.Context(t)
	var ranks sync.WaitGroup
	for rank, c := range clients {
		ranks.Go(func() {
			got, err := c.Allgather(ctx, entries[rank])
			if err != nil || !slices.EqualFunc(got, entries, bytes.Equal) {
				t.Errorf("rank %d: wrong result (%v)", rank, err)
			}
		})
	}
	ranks.Wait()
}

func TestAllgather(t *testing.T) {
	lengths := []int{0, 1, pieceBytes - 1, pieceBytes, pieceBytes + 1, 2 * pieceBytes, 300_000}
	for _, extended := range []bool{true, false} {
		clients := dialJob(t, extended, 2, 1, 2)
		for round := range 3 {
			entries := make([][]byte, len(clients))
			for rank := range entries {
				length := lengths[(round+rank)%len(lengths)]
				entries[rank] = bytes.Repeat([]byte{byte(rank), '\n', byte(round), ' ', '='}, length)[:length]
			}
			gatherEverywhere(t, clients, entries)
		}
	}
}

// The ranks here are bare pipes: a Client each would take a thread each.
func TestLargestJobGathersInOneRequestPerRank(t *testing.T) {
	const hosts, perHost = 128, 32
	servers := serveJob(slices.Repeat([]int{perHost}, hosts))
	var entries [][]byte
	for rank := range hosts * perHost {
		entries = append(entries, fmt.Append(nil, rank))
	}
	want := fmt.Appendf(nil, "cmd=weft_gathered rc=0 bytes=%d\n%s", len(Pack(entries)), Pack(entries))
	var ranks sync.WaitGroup
	for rank, entry := range entries {
		conn, launcherEnd := net.Pipe()
		go servers[rank/perHost].Serve(rank, launcherEnd)
		ranks.Go(func() {
			defer conn.Close()
			_ = conn.SetDeadline(time.Now().Add(time.Minute))
			fmt.Fprintf(conn, "cmd=weft_allgather bytes=%d\n%s", len(entry), entry)
			got := make([]byte, len(want))
			if _, err := io.ReadFull(conn, got); err != nil || !bytes.Equal(got, want) {
				t.Errorf("rank %d: wrong answer (%v)", rank, err)
			}
		})
	}
	ranks.Wait()
}

func TestDeadlineNamesTheAwaitedAndReleasesTheRest(t *testing.T) {
	clients := dialJob(t, true, 2, 1)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if _, err := clients[1].Allgather(ctx, nil); !errors.Is(err, context.DeadlineExceeded) || !strings.Contains(err.Error(), "waiting for ranks 0 and 2") {
		t.Errorf("the impatient rank got %v", err)
	}
	if _, err := clients[2].Allgather(testenv.Context(t), nil); fmt.Sprint(err) != "rank 1 gave up waiting for ranks 0 and 2" {
		t.Errorf("a later rank got %v", err)
	}
}

func TestFaultyLaunchers(t *testing.T) {
	for complaint, answer := range map[string]string{
		"cut or damaged":        "cmd=get_result rc=0 value=4.0102",
		"damaged value":         "cmd=get_result value=2.zzzz",
		"rc=-1":                 "cmd=get_result rc=-1 msg=key_not_found value=unknown",
		"successful get_result": "cmd=barrier_out",
		"closed":                "",
	} {
		fd, conn := socketPair(t)
		go func() {
			defer conn.Close()
			requests := bufio.NewScanner(conn)
			// As Hydra answers: without rc.
			for _, text := range []string{"cmd=response_to_init", "cmd=my_kvsname kvsname=k", "cmd=put_result", "cmd=barrier_out", answer} {
				if requests.Scan() && text != "" {
					fmt.Fprintln(conn, text)
				}
			}
		}()
		c, err := Dial(testenv.Context(t), fd, 0, 2)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := c.Allgather(testenv.Context(t), nil); err == nil || !strings.Contains(err.Error(), complaint) {
			t.Errorf("after %q got %v, want %q", answer, err, complaint)
		}
	}
}

func TestServerHangsUpOnNonsense(t *testing.T) {
	for _, request := range []string{"hello\n", "cmd=weft_allgather bytes=-1\n", "cmd=weft_allgather bytes=99999999999\n", strings.Repeat("x", longestLine)} {
		fd, conn := socketPair(t)
		go NewServer(Job{"job", []int{1}}, func(Event) { t.Error("an event from nonsense") }).Serve(0, conn)
		rank := socket{fd, testenv.Context(t)}
		if err := rank.send([]byte(request)); err != nil {
			t.Fatal(err)
		}
		if _, err := io.ReadAll(&rank); !errors.Is(err, ErrHungUp) {
			t.Errorf("%.40q: got %v", request, err)
		}
	}
}

func TestRendezvousKeepsProgramsApart(t *testing.T) {
	r := NewRendezvous(2)
	for i, step := range []struct {
		event Event
		want  []Outcome
	}{
		{Event{Kind: Began, Rank: 0}, nil},
		{Event{Kind: Began, Rank: 1}, nil},
		{Event{Kind: Entered, Rank: 1}, nil},
		{Event{Kind: Ended, Rank: 0}, []Outcome{{Failure: "rank 0 has left the job", Ranks: []int{1}}}},
		{Event{Kind: Began, Rank: 0}, nil},
		{Event{Kind: Entered, Rank: 0, Data: []byte("a")}, nil},
		{Event{Kind: Entered, Rank: 1}, []Outcome{{Failure: "rank 0 has left the job", Ranks: []int{1}}}},
		{Event{Kind: Began, Rank: 1}, nil},
		{Event{Kind: Entered, Rank: 1, Data: []byte("bc")}, []Outcome{{Packed: []byte("\x01a\x02bc")}}},
	} {
		if got := r.Handle(step.event); !reflect.DeepEqual(got, step.want) {
			t.Fatalf("step %d: got %+v, want %+v", i, got, step.want)
		}
	}
	r.Lose("the cause")
	r.Lose("its victim")
	if got := r.Handle(Event{Kind: Entered}); len(got) != 1 || got[0].Failure != "the cause" {
		t.Errorf("after two losses got %+v", got)
	}
}

func TestTexts(t *testing.T) {
	for _, c := range [][2]string{
		{processMapping([]int{4, 4, 4, 2}), "(vector,(0,3,4),(3,1,2))"},
		{NameRanks([]int{3}), "rank 3"},
		{NameRanks([]int{1, 2, 5}), "ranks 1, 2 and 5"},
		{NameRanks([]int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9}), "ranks 0, 1, 2, 3, 4, 5, 6 and 3 more"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}
