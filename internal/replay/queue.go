package replay

import "container/heap"

// A queue is a heap whose items know their place in it, so that any can leave.
type queue[T any] struct {
	items  []T
	before func(a, b T) bool
	place  func(T) *int
}

func (q *queue[T]) first() T       { return q.items[0] }
func (q *queue[T]) add(item T)     { heap.Push(q, item) }
func (q *queue[T]) remove(item T)  { heap.Remove(q, *q.place(item)) }
func (q *queue[T]) reorder(item T) { heap.Fix(q, *q.place(item)) }

func (q *queue[T]) Len() int           { return len(q.items) }
func (q *queue[T]) Less(i, j int) bool { return q.before(q.items[i], q.items[j]) }

func (q *queue[T]) Swap(i, j int) {
	q.items[i], q.items[j] = q.items[j], q.items[i]
	*q.place(q.items[i]), *q.place(q.items[j]) = i, j
}

func (q *queue[T]) Push(item any) {
	*q.place(item.(T)) = len(q.items)
	q.items = append(q.items, item.(T))
}

func (q *queue[T]) Pop() any {
	last := len(q.items) - 1
	item := q.items[last]
	clear(q.items[last:])
	// Senders that were large in turn must not each keep their room.
	if q.items = q.items[:last]; cap(q.items) > 4*last+4 {
		q.items = append([]T(nil), q.items...)
	}
	return item
}
