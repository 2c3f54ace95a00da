package launch

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"regexp"
	"strconv"
	"strings"
)

// mostRanks is collective.MaxRanks. Refusing here spares starting thousands of ranks that would.
const mostRanks = 65536

func checkSize(ranks int) error {
	if ranks > mostRanks {
		return fmt.Errorf("%d ranks are more than the %d that a job can have", ranks, mostRanks)
	}
	return nil
}

// A Host is a place for ranks.
type Host struct {
	Name  string // as ssh takes it
	Slots int    // 0: not stated
}

// hostName admits nothing that ssh could take for an option.
var hostName = regexp.MustCompile(`^([\w][\w.-]*@)?\w[\w.-]*$`)

var spacedEquals = regexp.MustCompile(`\s*=\s*`)

// ParseHosts reads a list such as "a,b:4".
func ParseHosts(list string) ([]Host, error) {
	var hosts []Host
	for entry := range strings.SplitSeq(list, ",") {
		host, err := parseEntry(strings.Fields(entry))
		if err != nil {
			return nil, err
		}
		hosts = append(hosts, host)
	}
	return hosts, nil
}

// ReadHostfile reads the hostfiles of Open MPI ("a slots=4"), of MPICH ("a:4")
// and of PBS (a name for each slot).
func ReadHostfile(path string) ([]Host, error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var hosts []Host
	for i, text := range strings.Split(string(content), "\n") {
		text, _, _ = strings.Cut(text, "#")
		if words := strings.Fields(spacedEquals.ReplaceAllString(text, "=")); len(words) > 0 {
			host, err := parseEntry(words)
			if err != nil {
				return nil, fmt.Errorf("%s:%d: %w", path, i+1, err)
			}
			hosts = append(hosts, host)
		}
	}
	if hosts == nil {
		return nil, fmt.Errorf("%s names no host", path)
	}
	return hosts, nil
}

func parseEntry(words []string) (Host, error) {
	if len(words) == 0 {
		return Host{}, errors.New("a host's name is empty")
	}
	name, slots, stated := splitSlots(words[0])
	if _, err := netip.ParseAddr(name); err != nil && !hostName.MatchString(name) {
		return Host{}, fmt.Errorf("%q is not a host's name", words[0])
	}
	for _, word := range words[1:] {
		key, value, isPair := strings.Cut(word, "=")
		switch {
		case !isPair && !stated:
			slots, stated = word, true
		case key == "slots" || key == "cpu" || key == "count":
			slots, stated = value, true
		case key == "max_slots" || key == "max-slots":
			if !stated {
				slots, stated = value, true
			}
		case key == "user":
			if name = value + "@" + name; !hostName.MatchString(name) {
				return Host{}, fmt.Errorf("%q is not a user and a host", name)
			}
		case key != "ifhn" && key != "binding": // MPICH's, and of no use here
			return Host{}, fmt.Errorf(`cannot make sense of %q; write "HOST", "HOST:N" or "HOST slots=N"`, word)
		}
	}
	if !stated {
		return Host{Name: name}, nil
	}
	count, err := strconv.Atoi(slots)
	if err != nil || count < 1 || count > mostRanks {
		return Host{}, fmt.Errorf("the slots of %s must be a number from 1 to %d, not %q", name, mostRanks, slots)
	}
	return Host{name, count}, nil
}

// splitSlots parts "a:4", and "[::1]:4" too.
func splitSlots(word string) (name, slots string, stated bool) {
	if _, err := netip.ParseAddr(word); err == nil {
		return word, "", false
	}
	if address, rest, ok := strings.Cut(word, "]"); ok && word[0] == '[' {
		return address[1:], strings.TrimPrefix(rest, ":"), rest != ""
	}
	return strings.Cut(word, ":")
}

// place returns the hosts that get ranks, each once, with that number as its Slots.
func place(offered []Host, ranks, perHost int) ([]Host, error) {
	var hosts []Host
	index := map[string]int{}
	stated := perHost > 0
	for _, h := range offered {
		if _, seen := index[h.Name]; !seen {
			index[h.Name] = len(hosts)
			hosts = append(hosts, Host{Name: h.Name})
		}
		hosts[index[h.Name]].Slots += max(h.Slots, 1)
		stated = stated || h.Slots > 0
	}
	slots := 0
	for i := range hosts {
		if perHost > 0 {
			hosts[i].Slots = perHost
		}
		slots += hosts[i].Slots
	}
	if ranks == 0 {
		ranks = slots
	}
	if err := checkSize(ranks); err != nil {
		return nil, err
	}
	switch {
	case ranks > slots && stated:
		return nil, fmt.Errorf("%d ranks do not fit the hosts' %d slots; add hosts, or allow more on each with --ppn %d",
			ranks, slots, (ranks+len(hosts)-1)/len(hosts))
	case ranks > slots: // bare names: go round the list as often as it takes
		for i := range ranks - slots {
			hosts[index[offered[i%slots].Name]].Slots++
		}
	}
	for i := range hosts {
		hosts[i].Slots = min(hosts[i].Slots, ranks)
		if ranks -= hosts[i].Slots; ranks == 0 {
			return hosts[:i+1], nil
		}
	}
	return hosts, nil
}
