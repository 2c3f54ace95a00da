package pmi

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
)

// An EventKind is something that a rank did.
type EventKind int

// The kinds of Event.
const (
	Began   EventKind = iota // a program greeted the launcher
	Entered                  // it waits for all ranks, contributing Data
	GaveUp                   // it waits no longer
	Ended                    // it finalized
	Aborted                  // it asks that the job end, with Status
)

// An Event goes from a host's Server to the job's Rendezvous.
type Event struct {
	Kind   EventKind
	Rank   int
	Data   []byte
	Status int
}

// An Outcome ends the waits of some ranks. It goes to every host's Server.
type Outcome struct {
	Packed  []byte // on success, which is for all ranks: their contributions
	Failure string
	Ranks   []int // whom the failure is for
}

// A Rendezvous decides when the ranks of a job have all met, or never will. A
// rank may run several programs in turn; each one's nth meets the others' nth.
type Rendezvous struct {
	programs   []int // by rank: how many have begun
	waiting    map[int][]byte
	departures []departure // by rising program
}

// A departure fails the meetings of a program and of all before it.
type departure struct {
	program int
	reason  string
}

// NewRendezvous serves a job of size ranks.
func NewRendezvous(size int) *Rendezvous {
	return &Rendezvous{programs: make([]int, size), waiting: map[int][]byte{}}
}

// Handle takes note of an event and returns what follows from it.
func (r *Rendezvous) Handle(e Event) []Outcome {
	program := r.programs[e.Rank]
	switch e.Kind {
	case Began:
		delete(r.waiting, e.Rank)
		r.programs[e.Rank]++
		if program > 0 {
			return r.depart(program, fmt.Sprintf("rank %d went on to its next program", e.Rank))
		}
	case Entered:
		return r.enter(e.Rank, e.Data)
	case GaveUp:
		var outcomes []Outcome
		reason := fmt.Sprintf("rank %d gave up", e.Rank)
		if _, ok := r.waiting[e.Rank]; ok {
			awaited := "waiting for " + r.absent()
			outcomes, reason = []Outcome{{Failure: awaited, Ranks: []int{e.Rank}}}, reason+" "+awaited
			delete(r.waiting, e.Rank)
		}
		return append(outcomes, r.depart(program, reason)...)
	case Ended:
		return r.depart(program, fmt.Sprintf("rank %d has left the job", e.Rank))
	}
	return nil
}

// Lose fails every meeting from now on, since a rank is gone for good.
func (r *Rendezvous) Lose(reason string) []Outcome { return r.depart(math.MaxInt, reason) }

func (r *Rendezvous) enter(rank int, data []byte) []Outcome {
	// The earliest reason is the cause; later ones are mostly its victims.
	for _, d := range r.departures {
		if d.program >= r.programs[rank] {
			return []Outcome{{Failure: d.reason, Ranks: []int{rank}}}
		}
	}
	if r.waiting[rank] = data; len(r.waiting) < len(r.programs) {
		return nil
	}
	parts := make([][]byte, len(r.programs))
	for rank, part := range r.waiting {
		parts[rank] = part
	}
	clear(r.waiting)
	return []Outcome{{Packed: Pack(parts)}}
}

func (r *Rendezvous) depart(program int, reason string) []Outcome {
	if n := len(r.departures); n > 0 && r.departures[n-1].program >= program {
		return nil
	}
	r.departures = append(r.departures, departure{program, reason})
	failed := Outcome{Failure: reason}
	for _, rank := range slices.Sorted(maps.Keys(r.waiting)) {
		if r.programs[rank] <= program {
			failed.Ranks = append(failed.Ranks, rank)
			delete(r.waiting, rank)
		}
	}
	if failed.Ranks == nil {
		return nil
	}
	return []Outcome{failed}
}

func (r *Rendezvous) absent() string {
	var ranks []int
	for rank := range r.programs {
		if _, ok := r.waiting[rank]; !ok {
			ranks = append(ranks, rank)
		}
	}
	return NameRanks(ranks)
}

// NameRanks returns a text such as "rank 2" or "ranks 1, 2 and 5", cut short if there are many.
func NameRanks(ranks []int) string {
	const most = 8
	names := strings.Fields(strings.Trim(fmt.Sprint(ranks), "[]"))
	if len(names) < 2 {
		return "rank " + strings.Join(names, "")
	}
	if len(names) > most {
		names = append(names[:most-1], fmt.Sprintf("%d more", len(ranks)-most+1))
	}
	return "ranks " + strings.Join(names[:len(names)-1], ", ") + " and " + names[len(names)-1]
}
