//go:build !linux

package transport

import (
	"cmp"
	"errors"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// outlet is the socket that a processor sends from. Only Linux has system calls
// for batches, so here datagrams go one at a time.
type outlet struct {
	conn *net.UDPConn
	udp  *UDP
}

func newOutlet(conn *net.UDPConn, m *UDP) (*outlet, *reader, error) {
	return &outlet{conn, m}, &reader{conn}, nil
}

func (o *outlet) write(batch []Datagram) (first error) {
	for _, d := range batch {
		_, err := o.conn.WriteToUDP(d.Data, o.udp.udpAddr(d.Addr))
		first = cmp.Or(first, err)
	}
	return first
}

func (o *outlet) setTTL(ttl int) error {
	if o.udp.cfg.IPv6 {
		return ipv6.NewPacketConn(o.conn).SetMulticastHopLimit(ttl)
	}
	return ipv4.NewPacketConn(o.conn).SetMulticastTTL(ttl)
}

// Close leaves the socket to its reader.
func (*outlet) Close() error { return nil }

// reader receives a socket's datagrams.
type reader struct {
	*net.UDPConn
}

func newGroupReader(conn *net.UDPConn, _ *UDP) (*reader, error) { return &reader{conn}, nil }

func (r *reader) run(receive func([]Datagram)) { readPlain(r.UDPConn, receive) }

// readPlain receives one datagram at a time until the socket is closed. Other
// errors concern a single datagram, or one that we sent.
func readPlain(conn *net.UDPConn, receive func([]Datagram)) {
	buffer, batch := make([]byte, maxMTU), make([]Datagram, 1)
	for {
		n, from, err := conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil {
			batch[0] = Datagram{Data: buffer[:n], Addr: netip.AddrPortFrom(from.Addr().Unmap().WithZone(""), from.Port())}
			receive(batch)
		}
	}
}
