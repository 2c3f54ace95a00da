// Package regcache keeps memory registered between calls, for as long as the
// kernel promises to report the loss of its pages. docs/memory.md has the
// reasoning and the limits.
//
// A process has one userfaultfd, which watches the mappings that hold cached
// memory, and one C thread, which copies its events to a log. All caches share
// those two, and one budget of locked memory. The cache holds addresses and no
// pointers, so it keeps no Go memory alive.
package regcache
