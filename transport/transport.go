// Package transport moves batches of datagrams between processors: by UDP, with
// multicast or without, or in memory.
//
// A transport promises little. It may lose, duplicate, delay and reorder
// datagrams, and it never splits or joins them.
package transport

import (
	"errors"
	"net/netip"
)

// ErrRefused is the Err of a received Datagram that stands for a refused one: the
// host at Addr says that nothing listens there. Any transport may report that of a
// probe. On Linux, a UDP transport without multicast reports it of every datagram.
var ErrRefused = errors.New("nothing listens at the probed address")

// ErrConfig is matched by an error about a bad value in a configuration.
var ErrConfig = errors.New("bad configuration")

// Datagram is one datagram, going out or coming in.
type Datagram struct {
	Data []byte
	// Addr is where it goes, which is a group's address or one that a datagram
	// came from; or where it came from.
	Addr netip.AddrPort
	// TTL, of a multicast going out, replaces the transport's own unless it is zero.
	TTL uint8
	// Probe asks, of a unicast going out, that a refusal be reported if the
	// transport can tell. An answer to it is received like any other datagram.
	Probe bool
	// Authentic, coming in, says that a cipher vouches for Data, so that its
	// checksum need not be computed.
	Authentic bool
	// Err, coming in, says why Data is absent or must not be believed.
	Err error
}

// Limits are what a transport can carry.
type Limits struct {
	// MaxDatagram is the size of the largest datagram that travels unfragmented.
	MaxDatagram int
	// Buffer is how many bytes of datagrams can wait to be received.
	Buffer int
}

// Transport connects one processor to the others. Its methods may be called
// concurrently, except that calls of Send do not overlap.
type Transport interface {
	// Start is called once, before all but Limits and Close. The transport then
	// calls receive from goroutines of its own, with a batch that is receive's to
	// read and change until it returns. receive may call Send.
	Start(receive func([]Datagram))
	// Subscribe makes the transport receive what is sent to a group's address.
	// It may or may not receive what it sent there itself.
	Subscribe(group netip.AddrPort) error
	// Unsubscribe undoes Subscribe.
	Unsubscribe(group netip.AddrPort) error
	// Send sends what it can of a batch, without waiting for any receiver or
	// for long, and returns the first error. It keeps no reference to the batch.
	Send(batch []Datagram) error
	Limits() Limits
	// Close returns when no call of receive is running or will start. It may be
	// called more than once.
	Close() error
}
