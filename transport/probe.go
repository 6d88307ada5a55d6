package transport

import (
	"net"
	"net/netip"
	"time"
)

const (
	maxProbes    = 256
	probeTimeout = time.Second
)

// probe sends a datagram from a connected socket of its own. That is the one
// portable way to learn of an ICMP refusal, and to know which address it was for.
func (m *UDP) probe(d Datagram) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return net.ErrClosed
	}
	if len(m.probes) == maxProbes {
		return nil
	}
	conn, err := net.DialUDP(m.network(), m.udpAddr(netip.AddrPortFrom(m.bound.Addr(), 0)), m.udpAddr(d.Addr))
	if err != nil {
		return err
	}
	if _, err = conn.Write(d.Data); err == nil {
		err = conn.SetReadDeadline(time.Now().Add(probeTimeout))
	}
	if err != nil {
		_ = conn.Close() // the error above says more
		return err
	}
	m.probes[conn] = struct{}{}
	m.running.Go(func() { m.awaitAnswer(conn, d.Addr) })
	return nil
}

func (m *UDP) awaitAnswer(conn *net.UDPConn, from netip.AddrPort) {
	answer := make([]byte, minMTU)
	n, err := conn.Read(answer)
	m.mu.Lock()
	delete(m.probes, conn)
	m.mu.Unlock()
	_ = conn.Close() // Close may just have done so
	switch {
	case err == nil:
		m.receive([]Datagram{{Data: answer[:n], Addr: from}})
	case isRefusal(err):
		m.receive([]Datagram{{Addr: from, Err: ErrRefused}})
	}
}
