package collective

import (
	"slices"
	"time"

	"github.com/weft-hpc/weft/verbs"
)

// courtesy is how long a rank waits to get its last words to a peer that is
// leaving too. Without them, and with its acknowledgement lost, that peer would
// wait out all its retries.
const courtesy = 200 * time.Millisecond

// takeLeave sends every peer this rank's last words: its error, or none. It
// returns once they, and so all earlier frames, have arrived.
func (e *engine) takeLeave() error {
	e.flush()
	e.hearPartings()
	var words []byte
	patience := e.settings.PeerTimeout
	if e.err != nil {
		words, patience = encodeError(e.err), e.lastWordsTime()
	}
	unconfirmed := e.postLastWords(words[:min(len(words), lastWordsBytes)])
	for began := time.Now(); ; {
		e.hearPartings()
		waited := time.Since(began)
		unconfirmed = slices.DeleteFunc(unconfirmed, func(p *peer) bool {
			q := &p.queues[p.via.near]
			return q.retired == q.posted || p.departure == unreachable || p.departure != present && waited > courtesy
		})
		switch {
		case len(unconfirmed) == 0:
			return nil
		case waited > patience:
			return errorf(ErrPeer, "%v: %v did not acknowledge the last messages in %v", e.self, unconfirmed[0], patience)
		case e.options.inProcess || waited < time.Millisecond:
			e.pace.yield()
		default:
			time.Sleep(time.Millisecond)
		}
	}
}

func (e *engine) postLastWords(words []byte) (told []*peer) {
	for _, t := range e.transports {
		for _, p := range t.peers {
			if p.reachable() {
				source := t.arena[len(t.arena)-lastWordsBytes:]
				p.notify(noticeLastWords|uint32(len(words))<<16, t.ringBytes(), tagNone).Local = source[:copy(source, words)]
				told = append(told, p)
			}
		}
	}
	e.flush()
	return told
}

// hearPartings empties the rails, and heeds only acknowledgements and departures.
func (e *engine) hearPartings() {
	for _, r := range e.rails {
		for more := true; more; {
			more = false
			for _, c := range e.completions[:r.Poll(e.completions[:])] {
				if c.Queue == verbs.NoQueue {
					continue
				}
				more = true
				switch p := r.transport.peers[c.Queue]; {
				case c.Err != nil:
					p.departure = unreachable
				case !c.Notice:
					p.queues[r.index].retired = uint32(c.ID)
				case c.Immediate&noticeLastWords != 0 && p.departure == present:
					p.departure = closed
				}
			}
		}
	}
}
