package schedule

// Pairwise is Alltoall on a flat layout. The plan does not depend on the sizes.
func Pairwise(p *Plan, l *Layout, self int) {
	ph := p.first(l)
	for to, from := range pairwiseSteps(self, l.Size()) {
		ph.send(to, whole(SendBlock(to)))
		ph.receive(from, whole(RecvBlock(from)))
	}
	ph.Keep = keepOwnBlock(self)
}

// Sizes gives the bytes that one rank has yet to send another, after the opening
// round. It is asked only about blocks that this rank sends, receives or forwards.
type Sizes func(from, to int) int

// SparsePairwise is the rest of an Alltoall, among ranks that are all linked.
func SparsePairwise(p *Plan, l *Layout, self int, size Sizes) {
	ph := p.next()
	for to, from := range pairwiseSteps(self, l.Size()) {
		ph.send(to, Span{SendBlock(to), 0, size(self, to)})
		ph.receive(from, Span{RecvBlock(from), 0, size(from, self)})
	}
	ph.Keep = keepOwnBlock(self)
}

func keepOwnBlock(self int) Copy { return Copy{whole(RecvBlock(self)), whole(SendBlock(self))} }

// pairwiseSteps gives each of n members one receiver and one sender in each step,
// so that no link is asked for more than another. Where n allows, they are the same.
func pairwiseSteps(self, n int) func(yield func(to, from int) bool) {
	return func(yield func(to, from int) bool) {
		for distance := 1; distance < n; distance++ {
			to, from := shifted(self, n, distance)
			if n&(n-1) == 0 {
				to, from = self^distance, self^distance
			}
			if !yield(to, from) {
				return
			}
		}
	}
}

// shifted returns the members at a distance after and before self, on a circle of n.
func shifted(self, n, distance int) (after, before int) {
	return (self + distance) % n, (self - distance + n) % n
}
