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
// network poller, which would be woken by every datagram that leaves it.
type outlet struct {
	fd        int
	local     netip.AddrPort
	writer    *writer
	multicast bool
	// use is held to use fd, so that its number cannot be reused meanwhile.
	use    sync.RWMutex
	closed atomic.Bool

	// Looping a datagram back costs as much as delivering it to another host.
	neighbour atomic.Bool // another process on this host has been heard
	looping   bool
	beacons   map[netip.AddrPort]time.Time
}

// newOutlet takes over a socket, which if it is for multicast has loopback on.
// It also returns the reader of the unicasts that arrive on it.
func newOutlet(conn *net.UDPConn, m *UDP) (*outlet, *reader, error) {
	fd, err := detach(conn)
	if err != nil {
		return nil, nil, err
	}
	o := &outlet{
		fd: fd, local: m.local, writer: newWriter(fd, m.cfg), multicast: !m.cfg.Listen.IsValid(),
		looping: true, beacons: map[netip.AddrPort]time.Time{},
	}
	o.neighbour.Store(m.cfg.AlwaysLoop)
	o.writer.zone, m.offload = uint32(m.iface.Index), o.writer.offload
	var r *reader
	if err = errors.Join(o.set(unix.IP_MTU_DISCOVER, unix.IPV6_MTU_DISCOVER, unix.IP_PMTUDISC_DO), unix.SetNonblock(fd, false)); err == nil {
		var second int
		if second, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0); err == nil {
			// Beside multicast, only probes and letters come this way.
			r, err = newReader(second, o, m.cfg.NoOffload || o.multicast)
		}
	}
	if err != nil {
		return nil, nil, errors.Join(err, unix.Close(fd))
	}
	return o, r, nil
}

// set sets an option of whichever IP version the socket has.
func (o *outlet) set(option4, option6, value int) error {
	if o.local.Addr().Is4() {
		return unix.SetsockoptInt(o.fd, unix.IPPROTO_IP, option4, value)
	}
	return unix.SetsockoptInt(o.fd, unix.IPPROTO_IPV6, option6, value)
}

func (o *outlet) setTTL(ttl int) error {
	o.use.RLock()
	defer o.use.RUnlock()
	if o.closed.Load() {
		return net.ErrClosed
	}
	return o.set(unix.IP_MULTICAST_TTL, unix.IPV6_MULTICAST_HOPS, ttl)
}

func (o *outlet) write(batch []Datagram) error {
	o.use.RLock()
	defer o.use.RUnlock()
	if o.closed.Load() {
		return net.ErrClosed
	}
	var err error
	if loop := !o.multicast || o.neighbour.Load() || o.beaconDue(batch); loop != o.looping {
		value := 0
		if o.looping = loop; loop {
			value = 1
		}
		err = o.set(unix.IP_MULTICAST_LOOP, unix.IPV6_MULTICAST_LOOP, value)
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

func (o *outlet) Close() error {
	o.closed.Store(true)
	// This wakes blocked calls, although it fails on a socket that is not connected.
	_ = unix.Shutdown(o.fd, unix.SHUT_RDWR)
	o.use.Lock()
	defer o.use.Unlock()
	return unix.Close(o.fd)
}
