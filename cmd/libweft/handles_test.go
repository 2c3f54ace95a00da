package main

import (
	"sync"
	"testing"
)

func TestHandlesAreNeverRevived(t *testing.T) {
	var numbers, others table[int]
	other := others.add(new(int))
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			live, stale := map[handle]*int{}, []handle{0, other}
			for i := range 500 {
				value := new(int)
				h := numbers.add(value)
				if i%3 == 0 && numbers.remove(h) {
					stale = append(stale, h)
				} else {
					live[h] = value
				}
			}
			for h, value := range live {
				if numbers.find(h) != value {
					t.Errorf("live handle %#x lost its value", h)
				}
			}
			for _, h := range stale {
				if numbers.find(h) != nil || numbers.remove(h) {
					t.Errorf("stale handle %#x still works", h)
				}
			}
		})
	}
	wg.Wait()
	if got, want := len(numbers.where(func(*int) bool { return true })), 4*333; got != want {
		t.Errorf("%d handles are live, want %d", got, want)
	}
}
