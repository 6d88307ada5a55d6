package transport

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"unsafe"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

// The kernel's limits on one segmented send, and ours on one system call.
const (
	maxSegments       = 64
	maxSegmentedBytes = 65507
	writeBatch        = 64
)

// writer sends batches with sendmmsg. With offload, a run of equal datagrams
// goes as one message, which is cut up as late as the device allows.
type writer struct {
	send     func(messages []ipv4.Message, flags int) (int, error)
	offload  bool
	warn     func(string)
	messages [writeBatch]ipv4.Message
	slots    [writeBatch]writeSlot
}

// writeSlot is the memory behind one message.
type writeSlot struct {
	datagrams int
	addr      net.UDPAddr
	ip        [4]byte
	control   struct {
		unix.Cmsghdr
		size [8]byte
	}
}

func newWriter(conn *net.UDPConn, cfg MulticastConfig) (*writer, error) {
	w := &writer{send: ipv4.NewPacketConn(conn).WriteBatch, warn: cfg.Warn}
	return w, control(conn, func(fd int) error {
		// A kernel without offload would ignore the request and send one huge datagram.
		_, err := unix.GetsockoptInt(fd, unix.SOL_UDP, unix.UDP_SEGMENT)
		w.offload = err == nil && !cfg.NoOffload
		return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DO)
	})
}

func (w *writer) write(batch []Datagram) (first error) {
	for len(batch) > 0 {
		n := 0
		for rest := batch; len(rest) > 0 && n < writeBatch; n++ {
			rest = rest[w.pack(n, rest):]
		}
		// An error concerns the first message only; a later one shortens the count.
		sent, err := w.send(w.messages[:n], 0)
		switch {
		case err == nil:
		case w.slots[0].datagrams > 1 && refusesOffload(err):
			w.offload = false
			w.warn(fmt.Sprintf("segmentation offload is now off, because a segmented send failed: %v", err))
			continue
		case errors.Is(err, net.ErrClosed):
			return err
		default:
			first, sent = cmp.Or(first, err), 1
		}
		for i := range sent {
			batch = batch[w.slots[i].datagrams:]
		}
	}
	return first
}

func refusesOffload(err error) bool {
	return errors.Is(err, unix.EIO) || errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EMSGSIZE)
}

// pack makes the i-th message from the start of batch, and returns how many
// datagrams it took. All but the last of them must be of one size.
func (w *writer) pack(i int, batch []Datagram) int {
	m, slot := &w.messages[i], &w.slots[i]
	to, size := batch[0].Addr, len(batch[0].Data)
	m.Buffers, m.OOB, m.Addr = append(m.Buffers[:0], batch[0].Data), nil, slot.address(to)
	n := 1
	for total := size; w.offload && n < min(len(batch), maxSegments) && len(batch[n-1].Data) == size; n++ {
		next := batch[n].Data
		if total += len(next); batch[n].Addr != to || len(next) > size || len(next) == 0 || total > maxSegmentedBytes {
			break
		}
		if last := &m.Buffers[len(m.Buffers)-1]; adjoins(*last, next) {
			*last = (*last)[:len(*last)+len(next)]
		} else {
			m.Buffers = append(m.Buffers, next)
		}
	}
	if slot.datagrams = n; n > 1 {
		c := &slot.control
		c.Level, c.Type = unix.SOL_UDP, unix.UDP_SEGMENT
		c.SetLen(unix.CmsgLen(2))
		binary.NativeEndian.PutUint16(c.size[:], uint16(size))
		m.OOB = unsafe.Slice((*byte)(unsafe.Pointer(c)), unix.CmsgSpace(2))
	}
	return n
}

// adjoins reports whether b begins where a ends, in the same array.
func adjoins(a, b []byte) bool { return cap(a) >= len(a)+len(b) && &a[:len(a)+1][len(a)] == &b[0] }

func (s *writeSlot) address(to netip.AddrPort) *net.UDPAddr {
	s.ip = [4]byte{}
	if to.Addr().Is4() {
		s.ip = to.Addr().As4()
	}
	s.addr = net.UDPAddr{IP: s.ip[:], Port: int(to.Port())}
	return &s.addr
}
