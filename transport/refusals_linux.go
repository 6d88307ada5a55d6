package transport

import (
	"sync"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// errorQueue is where the kernel keeps the ICMP errors that a socket's datagrams
// have caused. A host sends only a few each second, so in a busy group they answer
// ordinary datagrams, and none is left for a probe.
//
// The kernel also fails the socket's next call with each error, whichever
// destination that call is for. And taking one error makes the next one pending.
type errorQueue struct {
	// pending is set by whoever sees a sign that the queue is not empty.
	pending atomic.Bool
	// taking is held to take errors, and by a writer that repeats a call and wants none raised meanwhile.
	taking sync.Mutex

	slot    slot
	message [1]mmsghdr
	control struct {
		unix.Cmsghdr
		unix.SockExtendedErr
		offender unix.RawSockaddrInet6
	}
}

// mayBeStale reports whether a send can fail so because of an earlier datagram.
func mayBeStale(errno unix.Errno) bool {
	switch errno {
	case unix.ECONNREFUSED, unix.EHOSTUNREACH, unix.ENETUNREACH, unix.EHOSTDOWN, unix.ENONET,
		unix.ENOPROTOOPT, unix.EOPNOTSUPP, unix.EPROTO, unix.EACCES, unix.EMSGSIZE:
		return true
	default:
		return false
	}
}

// take removes up to readBatch errors, and appends a Datagram for each run of refusals among them.
func (q *errorQueue) take(fd int, batch []Datagram) []Datagram {
	q.taking.Lock()
	defer q.taking.Unlock()
	q.pending.Store(false)
	for m, left := &q.message[0], readBatch; left > 0; left-- {
		q.slot.attach(m)
		m.Control = (*byte)(unsafe.Pointer(&q.control))
		m.SetControllen(int(unsafe.Sizeof(q.control)))
		if _, _, errno := unix.RawSyscall(unix.SYS_RECVMSG, uintptr(fd), uintptr(unsafe.Pointer(&m.Msghdr)), unix.MSG_ERRQUEUE|unix.MSG_DONTWAIT); errno != 0 {
			return batch
		}
		// Only "port unreachable" becomes ECONNREFUSED, and the address is where the datagram went.
		if to := q.slot.address(); m.Controllen > 0 && unix.Errno(q.control.Errno) == unix.ECONNREFUSED && (len(batch) == 0 || batch[len(batch)-1].Addr != to) {
			batch = append(batch, Datagram{Addr: to, Err: ErrRefused})
		}
	}
	q.pending.Store(true)
	return batch
}
