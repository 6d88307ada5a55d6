package transport

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// The kernel's limits on one segmented send, and ours on one system call.
const (
	maxSegments       = 64
	maxSegmentedBytes = 65487
	writeBatch        = 64
)

// maxRepeats is how often a send is repeated while its error may be an earlier datagram's.
const maxRepeats = 16

// writer sends batches with sendmmsg. With offload, a run of equal datagrams
// that adjoin in memory goes as one message, cut up as late as the device allows.
type writer struct {
	send     func(messages []mmsghdr) (int, unix.Errno)
	offload  bool
	warn     func(string)
	backlog  *backlog
	errors   *errorQueue // nil if the socket has none
	messages [writeBatch]mmsghdr
	slots    [writeBatch]slot
	spans    [writeBatch]span
}

// span is the datagrams of a batch that make one message.
type span struct{ start, end int }

func newWriter(fd int, cfg *UDPConfig, backlog *backlog, errors *errorQueue) *writer {
	// A kernel without offload would ignore the request and send one huge datagram.
	_, err := unix.GetsockoptInt(fd, unix.SOL_UDP, unix.UDP_SEGMENT)
	w := &writer{offload: err == nil && !cfg.NoOffload, warn: cfg.Warn, backlog: backlog, errors: errors}
	w.send = func(messages []mmsghdr) (int, unix.Errno) { return batchNow(unix.SYS_SENDMMSG, uintptr(fd), messages) }
	for i := range w.slots {
		w.slots[i].attach(&w.messages[i])
	}
	return w
}

func (w *writer) write(batch []Datagram, deadline *time.Time) (first error) {
	for len(batch) > 0 {
		n, end := w.fill(batch)
		for i := 0; i < n; {
			// An error concerns the first message only; a later one shortens the count.
			sent, errno := w.transmit(w.messages[i:n], deadline)
			run := batch[w.spans[i].start:w.spans[i].end]
			switch {
			case errno == 0:
			case errno == unix.EAGAIN:
				return cmp.Or(first, errBacklog)
			case errno == unix.ENOBUFS: // a full queue is ordinary loss, and only a socket with an error queue is told
			case len(run) > 1 && (errno == unix.EIO || errno == unix.EINVAL || errno == unix.EMSGSIZE):
				// That takes over the messages, so the rest must be made again.
				end, n = w.spans[i].end, 0
				first = cmp.Or(first, w.writeSingly(run, errno, deadline))
			case first == nil:
				first = explain(errno, run[0].Addr, len(run[0].Data))
			}
			i += max(sent, 1)
		}
		batch = batch[end:]
	}
	return first
}

// fill makes n messages from the datagrams of a batch up to end, less those that the backlog drops.
func (w *writer) fill(batch []Datagram) (n, end int) {
	w.backlog.renew()
	for end < len(batch) && n < writeBatch && (end == 0 || w.backlog.credit > 0) {
		start := end
		end += w.pack(n, batch[start:])
		if w.backlog.admits(batch[start].Addr.Addr(), int(w.slots[n].iovec.Len)) {
			w.spans[n] = span{start, end}
			n++
		}
	}
	return n, end
}

// transmit sends some messages, or returns why the first cannot be sent. It waits for a device that is slow.
func (w *writer) transmit(messages []mmsghdr, deadline *time.Time) (int, unix.Errno) {
	for {
		sent, errno := w.send(messages)
		if w.errors != nil && sent < len(messages) {
			w.errors.pending.Store(true) // the call may have used up what would have told the reader
			if mayBeStale(errno) {
				sent, errno = w.repeat(messages[:1])
			}
		}
		if sent > 0 {
			w.backlog.moved()
		}
		if errno != unix.EINTR && (errno != unix.EAGAIN || !w.backlog.await(waitUntil(deadline))) {
			return sent, errno
		}
	}
}

// repeat sends until an error has come so often that it must be the message's own.
func (w *writer) repeat(message []mmsghdr) (sent int, errno unix.Errno) {
	w.errors.taking.Lock()
	defer w.errors.taking.Unlock()
	for range maxRepeats {
		if sent, errno = w.send(message); !mayBeStale(errno) {
			break
		}
	}
	return sent, errno
}

// writeSingly sends a run that was refused as one message. Offload is to blame
// only if its datagrams pass one by one, which on a narrow path they do not.
func (w *writer) writeSingly(run []Datagram, refusal unix.Errno, deadline *time.Time) error {
	w.pack(0, run[:1])
	if _, errno := w.transmit(w.messages[:1], deadline); errno != 0 {
		// The others are of the same size, but for the last.
		return cmp.Or(explain(errno, run[0].Addr, len(run[0].Data)), w.write(run[len(run)-1:], deadline))
	}
	w.offload = false
	w.warn(fmt.Sprintf("segmentation offload is now off, because a segmented send failed: %v", refusal))
	return w.write(run[1:], deadline)
}

func explain(errno unix.Errno, to netip.AddrPort, size int) error {
	err := os.NewSyscallError("sendmmsg", errno)
	if errno == unix.EMSGSIZE {
		return fmt.Errorf("a datagram of %d bytes is too large for the path to %v (%w); set the MTU to the path's, which \"ip route get %v\" shows",
			size, to, err, to.Addr())
	}
	if errno == unix.ENETUNREACH && to.Addr().Is6() && to.Addr().IsMulticast() {
		return fmt.Errorf("to %v: %w; the interface is down or, like loopback, has no route for IPv6 multicast; use another, or an IPv4 group", to, err)
	}
	return fmt.Errorf("to %v: %w", to, err)
}

// pack makes the i-th message from the start of batch, and returns how many
// datagrams it took. All but the last of them must be of one size.
func (w *writer) pack(i int, batch []Datagram) int {
	data, to, size := batch[0].Data, batch[0].Addr, len(batch[0].Data)
	n := 1
	for ; w.offload && n < min(len(batch), maxSegments) && len(data) == n*size; n++ {
		next := batch[n].Data
		if batch[n].Addr != to || len(next) > size || len(data)+len(next) > maxSegmentedBytes || !adjoins(data, next) {
			break
		}
		data = data[:len(data)+len(next)]
	}
	s := &w.slots[i]
	s.point(data)
	s.setAddress(to, w.backlog.zone)
	w.messages[i].SetControllen(0)
	if n > 1 {
		s.control.Level, s.control.Type = unix.SOL_UDP, unix.UDP_SEGMENT
		s.control.SetLen(unix.CmsgLen(2))
		binary.NativeEndian.PutUint16(s.control.size[:], uint16(size))
		w.messages[i].SetControllen(unix.CmsgSpace(2))
	}
	return n
}

// adjoins reports whether b begins where a ends, in the same array.
func adjoins(a, b []byte) bool {
	return len(b) > 0 && cap(a) >= len(a)+len(b) && &a[:len(a)+1][len(a)] == &b[0]
}
