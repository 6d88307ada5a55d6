//go:build !linux

package transport

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// outlet is the socket that a processor sends from. Only Linux has system calls
// for batches, so here datagrams go one at a time.
type outlet struct {
	conn    *net.UDPConn
	sockets *sockets
}

func newOutlet(conn *net.UDPConn, s *sockets, _ *UDPConfig) (*outlet, *reader, error) {
	return &outlet{conn, s}, &reader{conn}, nil
}

func (*outlet) offloads() bool { return false }

func (o *outlet) write(batch []Datagram, deadline *time.Time) error {
	first := o.conn.SetWriteDeadline(waitUntil(deadline))
	for _, d := range batch {
		_, err := o.conn.WriteToUDP(d.Data, o.sockets.udpAddr(d.Addr))
		first = cmp.Or(first, err)
	}
	return first
}

func (o *outlet) setTTL(ttl int) error {
	if o.sockets.local.Addr().Is6() {
		return ipv6.NewPacketConn(o.conn).SetMulticastHopLimit(ttl)
	}
	return ipv4.NewPacketConn(o.conn).SetMulticastTTL(ttl)
}

// Close leaves the socket to its reader.
func (*outlet) Close() error { return nil }

// addressFlaws knows of none, since package net does not tell them.
func addressFlaws(*net.Interface) map[netip.Addr]flaw { return nil }

// reader receives a socket's datagrams.
type reader struct {
	*net.UDPConn
}

func newGroupReader(conn *net.UDPConn, _ *sockets, _ *UDPConfig) (*reader, error) {
	return &reader{conn}, nil
}

// rejoin does nothing: only Linux is known to drop an interface's groups and keep its index.
func (*reader) rejoin(*net.Interface, netip.Addr) error { return nil }

func (r *reader) run(receive func([]Datagram)) { readPlain(r.UDPConn, receive) }

// readPlain receives one datagram at a time until the socket is closed. Other
// errors concern a single datagram, or one that we sent.
func readPlain(conn *net.UDPConn, receive func([]Datagram)) {
	buffer, batch := make([]byte, maxReceived), make([]Datagram, 1)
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
