// Package ring provides a queue that can be indexed and reuses its memory.
package ring

// Queue is a first-in, first-out queue. The zero value is empty. It grows as
// needed, so its owner bounds it.
type Queue[T any] struct {
	items []T // its length is zero or a power of two
	head  int
	n     int
}

// Len returns the number of items.
func (q *Queue[T]) Len() int { return q.n }

// At returns the i-th item from the front. The pointer is good until the next Push.
func (q *Queue[T]) At(i int) *T { return &q.items[(q.head+i)&(len(q.items)-1)] }

// Push adds an item at the back.
func (q *Queue[T]) Push(item T) {
	if q.n == len(q.items) {
		grown := make([]T, max(4, 2*q.n))
		copied := copy(grown, q.items[q.head:])
		copy(grown[copied:], q.items[:q.head])
		q.items, q.head = grown, 0
	}
	*q.At(q.n) = item
	q.n++
}

// Pop removes the front item, which must exist.
func (q *Queue[T]) Pop() {
	var zero T
	*q.At(0) = zero
	q.head = (q.head + 1) & (len(q.items) - 1)
	q.n--
}

// Unpush removes the back item, which must exist.
func (q *Queue[T]) Unpush() {
	var zero T
	q.n--
	*q.At(q.n) = zero
}
