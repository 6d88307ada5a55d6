package transport

import (
	"bytes"
	"net"
	"net/netip"
	"slices"
	"sync"
)

const (
	memoryDatagram = 1472
	memoryQueue    = 4096 // datagrams
	memoryBatch    = 64
)

// Memory is a network inside one process, for tests. It loses a datagram only
// when a receiver's queue is full or the filter says so, and works under
// testing/synctest. The zero value is ready to use.
type Memory struct {
	mu       sync.Mutex
	ports    []*MemoryPort
	attached uint32
	filter   func(from, to *MemoryPort, data []byte) bool
}

// SetFilter makes the network carry only what pass allows; nil allows all.
// Calls of pass do not overlap, and must not call back into the network.
func (m *Memory) SetFilter(pass func(from, to *MemoryPort, data []byte) bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.filter = pass
}

// Attach returns a new port on the network.
func (m *Memory) Attach() *MemoryPort {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.attached++
	n := m.attached
	p := &MemoryPort{
		network: m,
		addr:    netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, byte(n >> 16), byte(n >> 8), byte(n)}), 1),
		queue:   make(chan Datagram, memoryQueue),
	}
	m.ports = append(m.ports, p)
	return p
}

// MemoryPort is the Transport of one processor on a Memory network.
type MemoryPort struct {
	network *Memory
	addr    netip.AddrPort
	queue   chan Datagram
	running sync.WaitGroup
	// Guarded by the network's lock.
	groups []netip.AddrPort
	closed bool
}

// Addr returns the port's own address.
func (p *MemoryPort) Addr() netip.AddrPort { return p.addr }

// Start implements Transport.
func (p *MemoryPort) Start(receive func([]Datagram)) {
	p.running.Go(func() {
		batch := make([]Datagram, 0, memoryBatch)
		for first := range p.queue {
			batch = append(batch[:0], first)
			for len(batch) < memoryBatch && len(p.queue) > 0 {
				batch = append(batch, <-p.queue)
			}
			receive(batch)
		}
	})
}

// Subscribe implements Transport.
func (p *MemoryPort) Subscribe(group netip.AddrPort) error {
	p.network.mu.Lock()
	defer p.network.mu.Unlock()
	if p.closed {
		return net.ErrClosed
	}
	p.groups = append(p.groups, group)
	return nil
}

// Unsubscribe implements Transport.
func (p *MemoryPort) Unsubscribe(group netip.AddrPort) error {
	p.network.mu.Lock()
	defer p.network.mu.Unlock()
	p.groups = slices.DeleteFunc(p.groups, func(g netip.AddrPort) bool { return g == group })
	return nil
}

// Send implements Transport.
func (p *MemoryPort) Send(batch []Datagram) error {
	m := p.network
	m.mu.Lock()
	defer m.mu.Unlock()
	if p.closed {
		return net.ErrClosed
	}
	for _, d := range batch {
		listening := false
		for _, to := range m.ports {
			if to.addr != d.Addr && (to == p || !slices.Contains(to.groups, d.Addr)) {
				continue
			}
			listening = true
			if m.filter == nil || m.filter(p, to, d.Data) {
				to.enqueue(Datagram{Data: bytes.Clone(d.Data), Addr: p.addr})
			}
		}
		if d.Probe && !listening {
			p.enqueue(Datagram{Addr: d.Addr, Err: ErrRefused})
		}
	}
	return nil
}

func (p *MemoryPort) enqueue(d Datagram) {
	select {
	case p.queue <- d:
	default:
	}
}

// Limits implements Transport.
func (p *MemoryPort) Limits() Limits {
	return Limits{MaxDatagram: memoryDatagram, Buffer: memoryQueue * memoryDatagram}
}

// Close implements Transport.
func (p *MemoryPort) Close() error {
	m := p.network
	m.mu.Lock()
	if !p.closed {
		p.closed = true
		m.ports = slices.DeleteFunc(m.ports, func(q *MemoryPort) bool { return q == p })
		close(p.queue)
	}
	m.mu.Unlock()
	p.running.Wait()
	return nil
}
