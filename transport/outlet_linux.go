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
	// preferPublicSource is IPV6_PREFER_SRC_PUBLIC.
	preferPublicSource = 2
)

// outlet is the socket that a processor sends from. It is kept out of Go's
// network poller, which would be woken by every datagram that leaves it.
type outlet struct {
	fd        int
	local     netip.AddrPort
	writer    *writer
	multicast bool
	errors    *errorQueue // nil with multicast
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
func newOutlet(conn *net.UDPConn, s *sockets, cfg *UDPConfig) (*outlet, *reader, error) {
	fd, err := detach(conn)
	if err != nil {
		return nil, nil, err
	}
	backlog, err := newBacklog(fd, uint32(s.iface.Index), cfg.Warn)
	if err != nil {
		return nil, nil, errors.Join(err, unix.Close(fd))
	}
	o := &outlet{fd: fd, local: s.local, multicast: !cfg.Listen.IsValid(), looping: true, beacons: map[netip.AddrPort]time.Time{}}
	o.neighbour.Store(cfg.AlwaysLoop)
	// Without these two options, a dead process is only found later.
	if !o.multicast && o.set(unix.IP_RECVERR, unix.IPV6_RECVERR, 1) == nil {
		o.errors = &errorQueue{}
	}
	if cfg.IPv6 {
		// The answer to a probe must come from the address that was probed, which is not a temporary one.
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_ADDR_PREFERENCES, preferPublicSource)
	}
	o.writer = newWriter(fd, cfg, backlog, o.errors)
	var r *reader
	if err = o.set(unix.IP_MTU_DISCOVER, unix.IPV6_MTU_DISCOVER, unix.IP_PMTUDISC_DO); err == nil {
		var second int
		if second, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0); err == nil {
			// Beside multicast, only probes and letters come this way.
			r, err = newReader(second, o, cfg.NoOffload || o.multicast)
		}
	}
	if err != nil {
		return nil, nil, errors.Join(err, o.Close())
	}
	return o, r, nil
}

func (o *outlet) offloads() bool { return o.writer.offload }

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

func (o *outlet) write(batch []Datagram, deadline *time.Time) error {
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
	return cmp.Or(o.writer.write(batch, deadline), err)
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
	o.writer.backlog.close()
	return unix.Close(o.fd)
}
