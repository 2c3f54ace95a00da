package link

// A pool keeps values for reuse, so that a warm engine allocates nothing.
type pool[T any] []*T

func (p *pool[T]) get() *T {
	last := len(*p) - 1
	if last < 0 {
		return new(T)
	}
	value := (*p)[last]
	*p = (*p)[:last]
	return value
}

func (p *pool[T]) put(value *T) {
	var zero T
	*value = zero
	*p = append(*p, value)
}

// remove takes an entry out of a short list, and keeps the list's capacity.
func remove[T any](list *[]T, index int) T {
	var zero T
	l := *list
	entry, last := l[index], len(l)-1
	if index < last {
		copy(l[index:], l[index+1:])
	}
	l[last] = zero
	*list = l[:last]
	return entry
}
