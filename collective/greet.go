package collective

import (
	"context"
	"errors"
	"math/big"
	"math/bits"
	"os"

	"github.com/weft-hpc/weft/internal/host"
	"github.com/weft-hpc/weft/internal/settings"
	"github.com/weft-hpc/weft/topology"
)

// neighbours is what a rank learns of its host from the others' greetings.
type neighbours struct {
	cpus      []int // this rank's
	localRank int
}

// greet finds out where each rank is, and so which transport reaches it.
func (s *setup) greet(ctx context.Context, badSetting error) error {
	name, nameErr := os.Hostname()
	s.self = &peer{rank: s.bootstrap.Rank(), host: name}
	identity, identityErr := host.Identity()
	if s.options.hostOf != nil {
		identity = s.options.hostOf(s.self.rank)
	}
	var cpuErr error
	s.cpus, cpuErr = topology.AllowedCPUs()
	var mask big.Int
	for _, cpu := range s.cpus {
		mask.SetBit(&mask, cpu, 1)
	}
	// Ranks that differ in these would not understand each other.
	terms := "WEFT_TRANSPORT=" + s.settings.Transport + " WEFT_ALGORITHM=" + s.settings.Algorithm

	var mine message
	mine.putNumber(protocolVersion)
	mine.putBytes([]byte(name))
	mine.putBytes([]byte(terms))
	mine.putNumber(identity)
	mine.putNumber(uint64(os.Getpid()))
	mine.putBytes(mask.Bytes())
	all, err := s.agree(ctx, mine, errors.Join(badSetting, nameErr, identityErr, cpuErr))
	if err != nil {
		return err
	}

	s.shared, s.far = &transport{engine: s.engine}, &transport{engine: s.engine, adapter: true}
	peers, claims := make([]peer, len(all)), 0
	for rank, m := range all {
		version, theirName, theirTerms := m.number(), m.bytes(), m.bytes()
		local, pid, theirMask := m.number() == identity, int(m.number()), m.bytes()
		if version != protocolVersion || m == nil {
			return errGarbled(rank)
		}
		p := &peers[rank]
		if p.rank, p.host = rank, name; string(theirName) != name {
			p.host = string(theirName)
		}
		if string(theirTerms) != terms {
			return errorf(ErrMismatch, "%v has %s, but %v has %s", s.self, terms, p, theirTerms)
		}
		if rank == s.self.rank {
			s.self, s.localRank = p, len(s.locals)
		}
		if local {
			theirs := new(big.Int).SetBytes(theirMask)
			mask.Or(&mask, theirs)
			claims += countCPUs(theirs)
		}
		s.peers = append(s.peers, p)
		if err := s.place(p, local, pid); err != nil {
			return err
		}
	}
	s.pace = s.choosePace(countCPUs(&mask), claims)
	return nil
}

// place assigns a peer to a transport.
func (s *setup) place(p *peer, local bool, pid int) error {
	switch {
	case p == s.self:
		return nil
	case local && s.settings.Transport != settings.Verbs:
		p.via = s.shared
	case s.settings.Transport == settings.Shm:
		return errorf(ErrPeer, "%v: WEFT_TRANSPORT=shm cannot reach %v, which is on another host or in another container; use auto", s.self, p)
	default:
		p.via = s.far
	}
	p.via.peers = append(p.via.peers, p)
	if local {
		s.locals = append(s.locals, p)
	}
	if local && pid != os.Getpid() {
		p.process = host.Watch(pid)
	}
	return nil
}

// choosePace compares this host's ranks with the CPUs that they have among them.
// Claims counts a CPU once for each rank that may run on it.
func (s *setup) choosePace(cpus, claims int) pace {
	if s.options.inProcess {
		return inProcess
	}
	ranks := 1 + len(s.locals)
	switch quota, limited := topology.CPUQuota(); {
	case limited && quota < min(cpus, ranks):
		return rationedCore
	case cpus < ranks:
		return sharedCore
	case claims > cpus:
		return anyCore
	default:
		return ownCore
	}
}

func countCPUs(mask *big.Int) (count int) {
	for _, word := range mask.Bits() {
		count += bits.OnesCount(uint(word))
	}
	return count
}
