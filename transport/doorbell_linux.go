package transport

import (
	"errors"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// doorbell waits for a socket in Go's network poller, but only when asked to.
// A socket that is in the poller itself wakes an idle thread for every datagram,
// even while its reader is busy, and on a loaded host that costs a fifth of the
// throughput. So the poller watches an epoll instance that reports the socket once.
type doorbell struct {
	*os.File
	raw    syscall.RawConn
	socket int
	armed  bool
	event  unix.EpollEvent
	rung   func(epoll uintptr) bool // check, bound once so that waiting does not allocate
}

func newDoorbell(socket int) (*doorbell, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	// A socket cannot be added unarmed: epoll reports errors whether asked or not, and
	// arming a bell that has rung does not ring it again. So the first wait takes a ring.
	d := &doorbell{socket: socket, armed: true, event: unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLONESHOT}}
	err = errors.Join(unix.SetNonblock(epoll, true), unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, socket, &d.event))
	d.File, d.rung = os.NewFile(uintptr(epoll), "doorbell"), d.check
	if err == nil {
		d.raw, err = d.SyscallConn()
	}
	if err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

// wait returns when the socket is readable, or with an error once the doorbell is closed.
func (d *doorbell) wait() error { return d.raw.Read(d.rung) }

// rungByError reports whether the last wait ended with an error waiting on the socket.
func (d *doorbell) rungByError() bool { return d.event.Events&unix.EPOLLERR != 0 }

// check arms the bell if the last wait took its ring, and otherwise takes the ring.
func (d *doorbell) check(epoll uintptr) bool {
	event := uintptr(unsafe.Pointer(&d.event))
	if !d.armed {
		d.armed, d.event.Events = true, unix.EPOLLIN|unix.EPOLLONESHOT
		_, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_CTL, epoll, unix.EPOLL_CTL_MOD, uintptr(d.socket), event, 0, 0)
		return errno != 0
	}
	// The poller can wake us without a ring. The bell is then still armed, and we wait on.
	rings, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, epoll, event, 1, 0, 0, 0)
	d.armed = errno == 0 && rings == 0
	return !d.armed
}
