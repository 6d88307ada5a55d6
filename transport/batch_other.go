//go:build !linux

package transport

import (
	"cmp"
	"net"
	"net/netip"
)

// writer sends one datagram at a time: only Linux has system calls for batches.
type writer struct {
	conn *net.UDPConn
}

func newWriter(conn *net.UDPConn, _ MulticastConfig) (*writer, error) { return &writer{conn}, nil }

func (w *writer) write(batch []Datagram) (first error) {
	for _, d := range batch {
		_, err := w.conn.WriteToUDPAddrPort(d.Data, d.Addr)
		first = cmp.Or(first, err)
	}
	return first
}

func newReader(conn *net.UDPConn, _ netip.AddrPort, _ MulticastConfig) (func(receive func([]Datagram)), error) {
	return func(receive func([]Datagram)) { readPlain(conn, receive) }, nil
}
