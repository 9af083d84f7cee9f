package cli

import "container/heap"

// A coverage follows how much of a payload has come, in pieces of any order.
type coverage struct {
	end    uint64 // there is no gap before this
	beyond spans  // the pieces after the first gap
}

func (c *coverage) add(offset, length uint64) {
	heap.Push(&c.beyond, span{offset, offset + length})
	for len(c.beyond) > 0 && c.beyond[0].start <= c.end {
		c.end = max(c.end, heap.Pop(&c.beyond).(span).end)
	}
}

type span struct{ start, end uint64 }

// spans is a heap, with the lowest start on top.
type spans []span

func (s *spans) Len() int           { return len(*s) }
func (s *spans) Less(i, j int) bool { return (*s)[i].start < (*s)[j].start }
func (s *spans) Swap(i, j int)      { (*s)[i], (*s)[j] = (*s)[j], (*s)[i] }
func (s *spans) Push(x any)         { *s = append(*s, x.(span)) }

func (s *spans) Pop() any {
	last := (*s)[len(*s)-1]
	*s = (*s)[:len(*s)-1]
	return last
}
