package transport

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// maxStall is how long Send waits for a device that sends nothing.
	maxStall = 100 * time.Millisecond
	// messageOverhead is about what the kernel charges for a message beyond its bytes.
	messageOverhead = 1024

	// How long a finding about a neighbour is believed.
	presentFor, absentFor = 10 * time.Millisecond, 100 * time.Millisecond
	maxNeighbours         = 1024
	// A neighbour is reported once it has been absent for a while, and one at most so often.
	reportAfter, reportEvery = time.Second, time.Minute
	discardPort              = 9
)

var errBacklog = errors.New("the socket's send buffer stays full, so datagrams are dropped; the interface is stuck, or too slow for this traffic")

// backlog looks after a socket's send buffer, which all destinations share.
//
// The kernel keeps datagrams for seconds while it asks for a neighbour's link
// address, and charges them to that buffer. So once the buffer begins to fill,
// datagrams for absent neighbours are dropped, and the rest have the room.
type backlog struct {
	fd     int
	routes int // a netlink socket, or -1
	size   int
	zone   uint32 // the index of the interface
	warn   func(string)

	credit     int // the bytes that may be sent before the buffer is measured again
	crowded    bool
	neighbours map[netip.Addr]neighbour
	reportAt   time.Time

	queued  int       // the bytes in the buffer when it was last full
	movedAt time.Time // when that last changed
}

type neighbour struct {
	until       time.Time
	absentSince time.Time // zero if it is present
}

func newBacklog(fd int, zone uint32, warn func(string)) (*backlog, error) {
	size, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF)
	if err != nil {
		return nil, os.NewSyscallError("getsockopt", err)
	}
	b := &backlog{fd: fd, size: size, zone: zone, warn: warn, neighbours: map[netip.Addr]neighbour{}}
	if b.routes, err = unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE); err != nil {
		b.routes = -1 // every neighbour then counts as present
	}
	return b, nil
}

func (b *backlog) close() {
	if b.routes >= 0 {
		_ = unix.Close(b.routes) // nothing is waiting to be written
	}
}

func (b *backlog) measure() int {
	queued, _ := unix.IoctlGetInt(b.fd, unix.SIOCOUTQ) // it cannot fail on an open socket
	return queued
}

// renew measures the buffer if the credit is spent, so that what is sent blindly can never fill it.
func (b *backlog) renew() {
	if b.credit <= 0 {
		b.credit, b.crowded = b.size/4, b.measure() > b.size/8
	}
}

// admits charges a message to the credit, and reports whether to send it.
func (b *backlog) admits(to netip.Addr, bytes int) bool {
	b.credit -= bytes + messageOverhead
	return !b.crowded || to.IsMulticast() || b.present(to)
}

func (b *backlog) present(to netip.Addr) bool {
	now, n := time.Now(), b.neighbours[to]
	if now.Before(n.until) {
		return n.absentSince.IsZero()
	}
	if len(b.neighbours) == maxNeighbours {
		clear(b.neighbours)
	}
	switch neighbourState(b.routes, to, b.zone) {
	case unix.NUD_NONE, unix.NUD_FAILED:
		b.solicit(to)
	case unix.NUD_INCOMPLETE:
	default:
		b.neighbours[to] = neighbour{until: now.Add(presentFor)}
		return true
	}
	if n.absentSince.IsZero() || now.Sub(n.until) > reportAfter {
		n.absentSince = now
	}
	n.until = now.Add(absentFor)
	if b.neighbours[to] = n; now.Sub(n.absentSince) >= reportAfter && now.After(b.reportAt) {
		b.reportAt = now.Add(reportEvery)
		b.warn(fmt.Sprintf("%v, or the router to it, does not answer ARP or neighbour discovery, so datagrams for it are dropped; "+
			"if that host is gone for good, take it off the list of peers", to))
	}
	return false
}

// solicit has the kernel ask for a neighbour, which only a datagram can do
// without privilege. That is an empty one, and is charged to a socket of its own.
func (b *backlog) solicit(to netip.Addr) {
	family, address := socketAddress(netip.AddrPortFrom(to, discardPort), b.zone)
	if fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0); err == nil {
		_ = errors.Join(unix.Sendto(fd, nil, 0, address), unix.Close(fd)) // it is tried again after absentFor
	}
}

// await waits a moment for room in a full buffer. It returns false if that is
// of no use, because the device has stopped or the deadline has passed.
func (b *backlog) await(deadline time.Time) bool {
	now := time.Now()
	if queued := b.measure(); queued != b.queued {
		b.queued, b.movedAt = queued, now
	}
	if now.Sub(b.movedAt) >= maxStall || now.After(deadline) {
		return false
	}
	socket := []unix.PollFd{{Fd: int32(b.fd), Events: unix.POLLOUT}}
	if n, _ := unix.Poll(socket, 5); n > 0 && socket[0].Revents&unix.POLLOUT == 0 {
		time.Sleep(time.Millisecond) // an error that waits for the reader ends every poll at once
	}
	return true
}

// moved notes that the buffer has taken a message, so that the device has not stopped.
func (b *backlog) moved() { b.queued = -1 }
