package transport

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The kernel's limits on one segmented send, and ours on one system call.
const (
	maxSegments       = 64
	maxSegmentedBytes = 65487
	writeBatch        = 64
)

// writer sends batches with sendmmsg. With offload, a run of equal datagrams
// that adjoin in memory goes as one message, cut up as late as the device allows.
type writer struct {
	send     func(messages []mmsghdr) (int, unix.Errno)
	offload  bool
	zone     uint32 // the index of the interface
	warn     func(string)
	messages [writeBatch]mmsghdr
	slots    [writeBatch]slot
	counts   [writeBatch]int // the datagrams in each message
}

func newWriter(fd int, cfg UDPConfig) *writer {
	// A kernel without offload would ignore the request and send one huge datagram.
	_, err := unix.GetsockoptInt(fd, unix.SOL_UDP, unix.UDP_SEGMENT)
	w := &writer{offload: err == nil && !cfg.NoOffload, warn: cfg.Warn}
	w.send = func(messages []mmsghdr) (int, unix.Errno) {
		n, errno := batchNow(unix.SYS_SENDMMSG, uintptr(fd), messages)
		if errno == unix.EAGAIN {
			// The device is the bottleneck. Wait for it, in a call that the scheduler knows of.
			sent, _, failure := unix.Syscall6(unix.SYS_SENDMMSG, uintptr(fd), uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)), 0, 0, 0)
			return int(sent), failure
		}
		return n, errno
	}
	for i := range w.slots {
		w.slots[i].attach(&w.messages[i])
	}
	return w
}

func (w *writer) write(batch []Datagram) (first error) {
	for len(batch) > 0 {
		n := 0
		for rest := batch; len(rest) > 0 && n < writeBatch; n++ {
			w.counts[n] = w.pack(n, rest)
			rest = rest[w.counts[n]:]
		}
		// An error concerns the first message only; a later one shortens the count.
		sent, errno := w.send(w.messages[:n])
		switch {
		case errno == 0:
		case errno == unix.EINTR:
			continue
		case w.counts[0] > 1 && (errno == unix.EIO || errno == unix.EINVAL || errno == unix.EMSGSIZE):
			w.offload = false
			w.warn(fmt.Sprintf("segmentation offload is now off, because a segmented send failed: %v", errno))
			continue
		default:
			first, sent = cmp.Or(first, os.NewSyscallError("sendmmsg", errno)), 1
		}
		for _, count := range w.counts[:sent] {
			batch = batch[count:]
		}
	}
	return first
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
	s.setAddress(to, w.zone)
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
