package regcache

import (
	"bufio"
	"bytes"
	"io"
	"os"
	"strconv"
	"strings"
	"sync"
)

// maxMappings is how many mappings a process may have before no more are watched.
// A watched mapping does not merge with new neighbours, so watching adds to them.
var maxMappings = sync.OnceValue(func() int {
	const most = 16 << 10 // beyond this, listing them takes longer than registering
	text, _ := os.ReadFile("/proc/sys/vm/max_map_count")
	if limit, err := strconv.Atoi(strings.TrimSpace(string(text))); err == nil {
		return min(limit/2, most)
	}
	return most
})

// watchableMappings returns the whole mappings that hold s, or nil unless all are
// private, anonymous and writable. Other kinds can lose pages without an event.
func watchableMappings(s span) []span {
	maps, err := os.Open("/proc/self/maps")
	if err != nil {
		return nil
	}
	defer maps.Close()
	return findMappings(maps, s, maxMappings())
}

// findMappings reads lines of the form "start-end rights offset device inode name".
func findMappings(maps io.Reader, s span, most int) (found []span) {
	lines := bufio.NewScanner(maps)
	for count := 1; lines.Scan(); count++ {
		addresses, rest, _ := bytes.Cut(lines.Bytes(), []byte(" "))
		first, last, _ := bytes.Cut(addresses, []byte("-"))
		start, startErr := strconv.ParseUint(string(first), 16, 64)
		end, endErr := strconv.ParseUint(string(last), 16, 64)
		if startErr != nil || endErr != nil || count > most {
			return nil
		}
		if s.start >= s.end || end <= s.start {
			continue
		}
		fields := strings.Fields(string(rest))
		if start > s.start || len(fields) < 4 || fields[0] != "rw-p" && fields[0] != "rwxp" || fields[2] != "00:00" || fields[3] != "0" {
			return nil
		}
		found, s.start = append(found, span{start, end}), end
	}
	if s.start < s.end || lines.Err() != nil {
		return nil
	}
	return found
}
