package main

import (
	"context"
	"os"
	"regexp"
	"runtime"
	"strings"

	"github.com/weft-hpc/weft/bench/internal/report"
)

// machine describes this host, which stands for all. What it cannot learn stays blank.
func (c *comparison) machine(ctx context.Context) report.Machine {
	m := report.Machine{
		CPU: runtime.GOARCH, Cores: runtime.NumCPU(), Ranks: c.ranks, Hosts: max(len(c.hosts), 1),
		Compilers: []string{runtime.Version()},
	}
	cpuinfo, _ := os.ReadFile("/proc/cpuinfo")
	if match := regexp.MustCompile(`model name\s*: (.+)`).FindSubmatch(cpuinfo); match != nil {
		m.CPU = string(match[1])
	}
	release, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	m.Kernel, _, _ = strings.Cut(strings.TrimSpace(string(release)), "-")
	for _, library := range c.reference() {
		version, _ := execute(ctx, library.compiler, "--version")
		version, _, _ = strings.Cut(version, "\n")
		m.Compilers = append(m.Compilers, version)
	}
	for _, library := range c.mpis {
		m.MPIs = append(m.MPIs, library.name+" "+library.version)
	}
	return m
}
