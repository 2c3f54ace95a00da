// Package cgroup finds the control groups that limit this process.
package cgroup

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Dirs returns the directories of this process's group and of all visible groups
// above it, in each hierarchy (v1 or v2) that may hold the controller. All paths
// are taken below root, which is "/" outside tests.
func Dirs(root, controller string) []string {
	isListed := func(list string) bool { return slices.Contains(strings.Split(list, ","), controller) }
	lines := func(name string) []string {
		text, _ := os.ReadFile(filepath.Join(root, "proc/self", name)) // without it, no group is known
		return strings.Split(string(text), "\n")
	}

	groupIn := make(map[string]string) // by file system type
	for _, line := range lines("cgroup") {
		if fields := strings.SplitN(line, ":", 3); len(fields) == 3 && fields[1] == "" {
			groupIn["cgroup2"] = fields[2]
		} else if len(fields) == 3 && isListed(fields[1]) {
			groupIn["cgroup"] = fields[2]
		}
	}

	var dirs []string
	for _, line := range lines("mountinfo") {
		before, after, _ := strings.Cut(line, " - ")
		mount, source := strings.Fields(before), strings.Fields(after)
		if len(mount) < 5 || len(source) < 3 {
			continue
		}
		mountRoot, mountPoint, fsType, options := mount[3], mount[4], source[0], source[2]
		group, ok := groupIn[fsType]
		if !ok || fsType == "cgroup" && !isListed(options) {
			continue
		}
		below, err := filepath.Rel(mountRoot, group)
		if err != nil || !filepath.IsLocal(below) {
			continue
		}
		for ; below != "."; below = filepath.Dir(below) {
			dirs = append(dirs, filepath.Join(root, mountPoint, below))
		}
		dirs = append(dirs, filepath.Join(root, mountPoint))
	}
	return dirs
}
