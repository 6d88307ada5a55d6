package connection

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/goftmp/go-ftmp/internal/pack"
	"github.com/goftmp/go-ftmp/internal/ring"
)

const (
	defaultMemory = 32 << 20
	maxMemory     = 512 << 20
	// answerCost is what a remembered answer takes besides its data.
	answerCost = 48
)

// answer is what came of one request.
type answer struct {
	status    status
	cancelled bool // too late, and the application has been told
	digest    uint32
	data      []byte
}

// memory keeps a server's latest answers, for client replicas that run late
// and for requests that are sent again. When it is full, the client that takes
// the most room loses its oldest.
type memory struct {
	limit, size int
	shelves     []*shelf // by key
}

// shelf is the answers to one client group.
type shelf struct {
	key     key
	first   uint64 // the number of the oldest
	answers ring.Queue[answer]
	size    int
}

func (m *memory) search(k key) (int, bool) {
	return slices.BinarySearchFunc(m.shelves, k, func(s *shelf, k key) int { return cmp.Compare(s.key, k) })
}

func (m *memory) remember(p *peer, number uint64, a answer) {
	i, ok := m.search(p.key)
	if !ok {
		m.shelves = slices.Insert(m.shelves, i, &shelf{key: p.key})
	}
	s := m.shelves[i]
	if number != s.first+uint64(s.answers.Len()) {
		m.size -= s.size
		*s = shelf{key: p.key, first: number}
	}
	s.answers.Push(a)
	s.size, m.size = s.size+len(a.data)+answerCost, m.size+len(a.data)+answerCost
	// A solo client has its answer to whatever lies a window behind its request.
	if p.solo && s.answers.Len() > windowCalls {
		m.dropOldest(s)
	}
	for m.size > m.limit {
		s := slices.MaxFunc(m.shelves, func(a, b *shelf) int { return cmp.Compare(a.size, b.size) })
		for target := s.size - s.size/8 - 1; s.size > target; {
			m.dropOldest(s)
		}
		if s.size == 0 {
			m.forget(s.key)
		}
	}
}

func (m *memory) dropOldest(s *shelf) {
	size := len(s.answers.At(0).data) + answerCost
	s.answers.Pop()
	s.first, s.size, m.size = s.first+1, s.size-size, m.size-size
}

// recall returns an answer, or nil if it is forgotten.
func (m *memory) recall(k key, number uint64) *answer {
	if i, ok := m.search(k); ok {
		if s := m.shelves[i]; number >= s.first && number-s.first < uint64(s.answers.Len()) {
			return s.answers.At(int(number - s.first))
		}
	}
	return nil
}

func (m *memory) forget(k key) {
	if i, ok := m.search(k); ok {
		m.size -= m.shelves[i].size
		m.shelves = slices.Delete(m.shelves, i, i+1)
	}
}

func (m *memory) fields(c *pack.Codec) {
	pack.List(c, &m.shelves, maxConnections, func(c *pack.Codec, item **shelf) {
		if *item == nil {
			*item = &shelf{}
		}
		(*item).fields(c)
	})
}

func (s *shelf) fields(c *pack.Codec) {
	pack.Uint(c, &s.key)
	pack.Uint(c, &s.first)
	for i := range c.Length(s.answers.Len()) {
		if i == s.answers.Len() {
			s.answers.Push(answer{})
		}
		a := s.answers.At(i)
		pack.Uint(c, &a.status)
		c.Bool(&a.cancelled)
		pack.Uint(c, &a.digest)
		c.Bytes(&a.data)
	}
}

// recount follows the reading of a snapshot, whose bytes it lets go of.
func (m *memory) recount() {
	m.size = 0
	for _, s := range m.shelves {
		s.size = 0
		for i := range s.answers.Len() {
			a := s.answers.At(i)
			a.data = bytes.Clone(a.data)
			s.size += len(a.data) + answerCost
		}
		m.size += s.size
	}
}
