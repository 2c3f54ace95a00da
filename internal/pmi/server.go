package pmi

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"strconv"
	"sync"
)

const (
	longestLine         = 4096
	largestContribution = 64 << 20
)

// A Job is what a Server tells the ranks about the job.
type Job struct {
	Name         string
	RanksPerHost []int // hosts hold consecutive ranks
}

// A Server answers the ranks of one host. What concerns the whole job it
// reports as an Event, and it then waits to be given an Outcome.
type Server struct {
	name   string
	size   int
	report func(Event)

	mu      sync.Mutex
	store   map[string]string
	waiting map[int]waiter
}

// A waiter is a rank in a barrier or an allgather.
type waiter struct {
	conn    io.WriteCloser
	barrier bool
}

// NewServer returns a Server that calls report from many goroutines.
func NewServer(job Job, report func(Event)) *Server {
	s := &Server{name: job.Name, report: report, waiting: map[int]waiter{}}
	for _, ranks := range job.RanksPerHost {
		s.size += ranks
	}
	s.store = map[string]string{"PMI_process_mapping": processMapping(job.RanksPerHost)}
	return s
}

// processMapping tells MPICH which ranks share a host, as runs of like hosts.
func processMapping(ranksPerHost []int) string {
	mapping := "(vector"
	for first, next := 0, 0; first < len(ranksPerHost); first = next {
		for next < len(ranksPerHost) && ranksPerHost[next] == ranksPerHost[first] {
			next++
		}
		mapping += fmt.Sprintf(",(%d,%d,%d)", first, next-first, ranksPerHost[first])
	}
	return mapping + ")"
}

// Serve answers one rank until it hangs up or breaks the protocol, and closes conn.
func (s *Server) Serve(rank int, conn io.ReadWriteCloser) {
	defer conn.Close()
	session := session{Server: s, rank: rank, conn: conn, requests: bufio.NewReaderSize(conn, longestLine)}
	for {
		text, err := session.requests.ReadSlice('\n')
		if err != nil {
			return
		}
		answer, err := session.handle(parseLine(string(text)))
		if err == nil && answer != "" {
			_, err = io.WriteString(conn, answer+"\n")
		}
		if err != nil {
			return
		}
	}
}

type session struct {
	*Server
	rank     int
	conn     io.ReadWriteCloser
	requests *bufio.Reader
	puts     [][]byte // keys and values in turn, since the last barrier
}

// handle returns the answer to a request, unless that has to wait for an Outcome.
func (s *session) handle(request line) (string, error) {
	switch request["cmd"] {
	case "init":
		if request["pmi_version"] != "1" {
			return "cmd=response_to_init rc=-1 pmi_version=1 pmi_subversion=1", nil
		}
		s.report(Event{Kind: Began, Rank: s.rank})
		return "cmd=response_to_init rc=0 pmi_version=1 pmi_subversion=1 " + extension + "=1", nil
	case "get_maxes":
		return "cmd=maxes rc=0 kvsname_max=256 keylen_max=64 vallen_max=1024", nil
	case "get_appnum":
		return "cmd=appnum rc=0 appnum=0", nil
	case "get_universe_size":
		return "cmd=universe_size rc=0 size=" + strconv.Itoa(s.size), nil
	case "get_my_kvsname":
		return "cmd=my_kvsname rc=0 kvsname=" + s.name, nil
	case "put":
		put := [][]byte{[]byte(request["key"]), []byte(request["value"])}
		s.puts = append(s.puts, put...)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.learn(put)
		return "cmd=put_result rc=0", nil
	case "get":
		s.mu.Lock()
		defer s.mu.Unlock()
		if value, ok := s.store[request["key"]]; ok {
			return "cmd=get_result rc=0 value=" + value, nil
		}
		return "cmd=get_result rc=-1 msg=key_not_found", nil
	case "barrier_in": // an allgather of what each rank has put
		s.enter(true, Pack(s.puts))
		s.puts = nil
		return "", nil
	case "weft_allgather":
		length, err := strconv.Atoi(request["bytes"])
		if err != nil || length < 0 || length > largestContribution {
			return "", fmt.Errorf("bad length %q", request["bytes"])
		}
		data := make([]byte, length)
		if _, err = io.ReadFull(s.requests, data); err == nil {
			s.enter(false, data)
		}
		return "", err
	case "weft_leave":
		s.report(Event{Kind: GaveUp, Rank: s.rank})
		return "", nil
	case "finalize":
		s.report(Event{Kind: Ended, Rank: s.rank})
		return "cmd=finalize_ack rc=0", nil
	case "abort":
		status, _ := strconv.Atoi(request["exitcode"])
		s.report(Event{Kind: Aborted, Rank: s.rank, Status: status})
		return "", nil
	}
	// Spawning and the name service. Hanging up is an error that every client understands.
	return "", fmt.Errorf("unknown command %q", request["cmd"])
}

func (s *session) enter(barrier bool, data []byte) {
	s.mu.Lock()
	s.waiting[s.rank] = waiter{s.conn, barrier}
	s.mu.Unlock()
	s.report(Event{Kind: Entered, Rank: s.rank, Data: data})
}

func (s *Server) learn(keysAndValues [][]byte) {
	for i := 0; i+1 < len(keysAndValues); i += 2 {
		s.store[string(keysAndValues[i])] = string(keysAndValues[i+1])
	}
}

// Release answers the ranks that an outcome is for, without waiting for them
// to read. A rank that cannot be written to has exited, which its parent reports.
func (s *Server) Release(outcome Outcome) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if outcome.Failure != "" {
		for _, rank := range outcome.Ranks {
			if w, ok := s.waiting[rank]; ok {
				go w.fail(outcome.Failure)
				delete(s.waiting, rank)
			}
		}
		return
	}
	learnPuts := sync.OnceFunc(func() {
		contributions, _ := Unpack(outcome.Packed)
		for _, contribution := range contributions {
			puts, _ := Unpack(contribution)
			s.learn(puts)
		}
	})
	for _, w := range s.waiting {
		if w.barrier {
			learnPuts()
		}
		go w.succeed(outcome.Packed)
	}
	clear(s.waiting)
}

func (w waiter) succeed(packed []byte) {
	answer := net.Buffers{[]byte("cmd=barrier_out rc=0\n")}
	if !w.barrier {
		answer = net.Buffers{fmt.Appendf(nil, "cmd=weft_gathered rc=0 bytes=%d\n", len(packed)), packed}
	}
	_, _ = answer.WriteTo(w.conn)
}

func (w waiter) fail(reason string) {
	if w.barrier {
		w.conn.Close() // MPICH takes any barrier_out for success
		return
	}
	_, _ = fmt.Fprintf(w.conn, "cmd=weft_gathered rc=-1 msg=%q\n", reason)
}
