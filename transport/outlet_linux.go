package transport

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// beaconEvery is how often a group's datagrams loop back to a host where
	// no other process has been heard, so that one that starts there hears us.
	beaconEvery = 10 * time.Millisecond
	maxBeacons  = 1024
)

// outlet is the socket that a processor sends from. It is kept out of Go's
// network poller, which would be woken by every datagram that leaves it. The
// few unicasts that arrive on it are read by a thread that blocks.
type outlet struct {
	fd     int
	local  netip.AddrPort
	writer *writer
	// use is held to use fd, so that its number cannot be reused meanwhile.
	use    sync.RWMutex
	closed atomic.Bool

	// Looping a datagram back costs as much as delivering it to another host.
	neighbour atomic.Bool // another process on this host has been heard
	looping   bool
	beacons   map[netip.AddrPort]time.Time
}

// newOutlet takes over a socket that is set up for multicast with loopback on.
func newOutlet(conn *net.UDPConn, local netip.AddrPort, cfg MulticastConfig) (*outlet, error) {
	fd, err := detach(conn)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DO), unix.SetNonblock(fd, false)); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return &outlet{fd: fd, local: local, writer: newWriter(fd, cfg), looping: true, beacons: map[netip.AddrPort]time.Time{}}, nil
}

func (o *outlet) write(batch []Datagram) error {
	o.use.RLock()
	defer o.use.RUnlock()
	if o.closed.Load() {
		return net.ErrClosed
	}
	var err error
	if loop := o.neighbour.Load() || o.beaconDue(batch); loop != o.looping {
		var value byte
		if o.looping = loop; loop {
			value = 1
		}
		err = unix.SetsockoptByte(o.fd, unix.IPPROTO_IP, unix.IP_MULTICAST_LOOP, value)
	}
	return cmp.Or(o.writer.write(batch), err)
}

func (o *outlet) beaconDue(batch []Datagram) (due bool) {
	now := time.Now()
	for i := range batch {
		if to := batch[i].Addr; (i == 0 || to != batch[i-1].Addr) && now.Sub(o.beacons[to]) >= beaconEvery {
			if len(o.beacons) == maxBeacons {
				clear(o.beacons)
			}
			o.beacons[to], due = now, true
		}
	}
	return due
}

// heard notes where a multicast came from.
func (o *outlet) heard(from netip.AddrPort) {
	if from.Addr() == o.local.Addr() && from != o.local {
		o.neighbour.Store(true)
	}
}

func (o *outlet) read(receive func([]Datagram)) {
	buffer, batch := make([]byte, maxMTU), make([]Datagram, 1)
	for !o.closed.Load() {
		if n, from, ok := o.readOne(buffer); ok {
			batch[0] = Datagram{Data: buffer[:n], Addr: netip.AddrPortFrom(netip.AddrFrom4(from.Addr), uint16(from.Port))}
			receive(batch)
		}
	}
}

func (o *outlet) readOne(buffer []byte) (n int, from *unix.SockaddrInet4, ok bool) {
	o.use.RLock()
	defer o.use.RUnlock()
	if o.closed.Load() {
		return 0, nil, false
	}
	n, addr, err := unix.Recvfrom(o.fd, buffer, 0)
	from, ok = addr.(*unix.SockaddrInet4)
	return n, from, ok && err == nil
}

func (o *outlet) Close() error {
	o.closed.Store(true)
	// This wakes blocked calls, although it fails on a socket that is not connected.
	_ = unix.Shutdown(o.fd, unix.SHUT_RDWR)
	o.use.Lock()
	defer o.use.Unlock()
	return unix.Close(o.fd)
}
