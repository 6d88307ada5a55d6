package miop

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"time"
)

const (
	maxPartial = 1024
	// packetCost is what a kept packet takes besides its data.
	packetCost = 64
)

// reassembly joins packets into messages. It is pure.
type reassembly struct {
	maxMessage int
	timeout    time.Duration
	lose       func(error)
	partial    []*partial // oldest first
	size       int
}

type partial struct {
	id      string
	parts   map[uint32][]byte
	count   uint32 // or zero, until it is known
	size    int
	heardAt time.Duration
	// refused marks one that is too large, so that the rest of it is ignored.
	refused bool
}

// add returns the message that a packet completes, if it does.
func (r *reassembly) add(now time.Duration, p *packet) (message []byte, whole bool) {
	i := slices.IndexFunc(r.partial, func(m *partial) bool { return m.id == string(p.id) })
	if i < 0 {
		i, r.partial = len(r.partial), append(r.partial, &partial{id: string(p.id), parts: map[uint32][]byte{}})
	}
	m := r.partial[i]
	if _, again := m.parts[p.number]; again || m.refused {
		return nil, false
	}
	if m.count = max(m.count, p.count); p.flags&flagLast != 0 {
		m.count = p.number + 1
	}
	m.parts[p.number], m.heardAt = bytes.Clone(p.data), now
	m.size, r.size = m.size+len(p.data)+packetCost, r.size+len(p.data)+packetCost
	switch {
	case m.size-len(m.parts)*packetCost > r.maxMessage:
		r.lose(fmt.Errorf("%w: one is over the limit of %d bytes", ErrLost, r.maxMessage))
		r.size, *m = r.size-m.size, partial{id: m.id, heardAt: now, refused: true}
	case m.count != 0 && len(m.parts) == int(m.count) && slices.Max(slices.Collect(maps.Keys(m.parts))) < m.count:
		message = make([]byte, 0, m.size-len(m.parts)*packetCost)
		for number := range m.count {
			message = append(message, m.parts[number]...)
		}
		r.remove(i)
		return message, true
	}
	for len(r.partial) > maxPartial || r.size > 4*r.maxMessage+maxPartial*packetCost {
		r.abandon(0, "too many others were incomplete")
	}
	return nil, false
}

func (r *reassembly) remove(i int) {
	r.size -= r.partial[i].size
	r.partial = slices.Delete(r.partial, i, i+1)
}

func (r *reassembly) abandon(i int, why string) {
	if m := r.partial[i]; !m.refused {
		r.lose(fmt.Errorf("%w: one had only %d of its packets when %s", ErrLost, len(m.parts), why))
	}
	r.remove(i)
}

func (r *reassembly) expire(now time.Duration) {
	for i := len(r.partial) - 1; i >= 0; i-- {
		if now-r.partial[i].heardAt >= r.timeout {
			r.abandon(i, "the time for the rest ran out")
		}
	}
}
