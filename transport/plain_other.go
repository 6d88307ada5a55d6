//go:build !linux

package transport

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
)

// outlet is the socket that a processor sends from. Only Linux has system calls
// for batches, so here datagrams go one at a time.
type outlet struct {
	*net.UDPConn
}

func newOutlet(conn *net.UDPConn, _ netip.AddrPort, _ MulticastConfig) (*outlet, error) {
	return &outlet{conn}, nil
}

func (o *outlet) write(batch []Datagram) (first error) {
	for _, d := range batch {
		_, err := o.WriteToUDPAddrPort(d.Data, d.Addr)
		first = cmp.Or(first, err)
	}
	return first
}

func (o *outlet) read(receive func([]Datagram)) { readPlain(o.UDPConn, receive) }

// reader receives a group's datagrams.
type reader struct {
	*net.UDPConn
}

func newReader(conn *net.UDPConn, _ *outlet, _ MulticastConfig) (*reader, error) {
	return &reader{conn}, nil
}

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
			batch[0] = Datagram{Data: buffer[:n], Addr: netip.AddrPortFrom(from.Addr().Unmap(), from.Port())}
			receive(batch)
		}
	}
}
