package transport

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"syscall"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

const (
	readBatch = 32
	// coalescedSize holds all that receive offload joins into one message.
	coalescedSize = 64 << 10
)

// shareAddress lets several members on one host listen to a group, each to its
// own interface only.
func shareAddress(fd int) error {
	return errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
		unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0),
	)
}

// reader receives batches with recvmmsg. It makes the call itself, because
// ipv4's ReadBatch allocates twice for each datagram.
type reader struct {
	raw     syscall.RawConn
	headers [readBatch]mmsghdr
	slots   [readBatch]readSlot
	count   int
	batch   []Datagram
}

type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// readSlot is the memory behind one message.
type readSlot struct {
	buffer  []byte
	iovec   unix.Iovec
	from    unix.RawSockaddrInet4
	control struct {
		unix.Cmsghdr
		size [8]byte
	}
}

func newReader(conn *net.UDPConn, own netip.AddrPort, cfg MulticastConfig) (func(receive func([]Datagram)), error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	ignore(conn, own)
	size := maxMTU
	if !cfg.NoOffload && control(conn, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_GRO, 1) }) == nil {
		size = coalescedSize
	}
	r := &reader{raw: raw}
	for i := range r.slots {
		s, h := &r.slots[i], &r.headers[i]
		s.buffer = make([]byte, size)
		s.iovec.Base = &s.buffer[0]
		s.iovec.SetLen(size)
		h.Name, h.Iov, h.Control = (*byte)(unsafe.Pointer(&s.from)), &s.iovec, (*byte)(unsafe.Pointer(&s.control))
		h.SetIovlen(1)
		r.rearm(i)
	}
	return r.run, nil
}

// ignore has the kernel drop our own datagrams before they cost a wake-up and a
// copy. Without the filter they are dropped further up, so a failure is no harm.
func ignore(conn *net.UDPConn, own netip.AddrPort) {
	const sourceIP = 0xfff00000 + 12 // SKF_NET_OFF, and the offset in the IP header
	ip := own.Addr().As4()
	program, err := bpf.Assemble([]bpf.Instruction{
		bpf.LoadAbsolute{Off: 0, Size: 2},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: uint32(own.Port()), SkipTrue: 3},
		bpf.LoadAbsolute{Off: sourceIP, Size: 4},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: binary.BigEndian.Uint32(ip[:]), SkipTrue: 1},
		bpf.RetConstant{Val: 0},
		bpf.RetConstant{Val: 1 << 20},
	})
	if err == nil {
		_ = ipv4.NewPacketConn(conn).SetBPF(program)
	}
}

// rearm restores what the kernel overwrote in a message's header.
func (r *reader) rearm(i int) {
	r.headers[i].Namelen = unix.SizeofSockaddrInet4
	r.headers[i].SetControllen(int(unsafe.Sizeof(r.slots[i].control)))
}

func (r *reader) run(receive func([]Datagram)) {
	for read := r.read; r.raw.Read(read) == nil; {
		r.batch = r.batch[:0]
		for i := range r.count {
			r.split(i)
			r.rearm(i)
		}
		if len(r.batch) > 0 {
			receive(r.batch)
		}
	}
}

// read reports false if the socket is empty, and must be waited for.
func (r *reader) read(fd uintptr) bool {
	n, _, errno := unix.Syscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&r.headers)), readBatch, 0, 0, 0)
	if r.count = int(n); errno != 0 {
		r.count = 0
	}
	return errno != unix.EAGAIN
}

// split adds the datagrams of one message to the batch.
func (r *reader) split(i int) {
	s, h := &r.slots[i], &r.headers[i]
	port := binary.BigEndian.Uint16((*[2]byte)(unsafe.Pointer(&s.from.Port))[:])
	from := netip.AddrPortFrom(netip.AddrFrom4(s.from.Addr), port)
	data, size := s.buffer[:h.length], int(h.length)
	if c := &s.control; h.Controllen > 0 && c.Level == unix.SOL_UDP && c.Type == unix.UDP_GRO {
		size = max(1, int(binary.NativeEndian.Uint32(c.size[:])))
	}
	for {
		n := min(size, len(data))
		r.batch = append(r.batch, Datagram{Data: data[:n:n], Addr: from})
		if data = data[n:]; len(data) == 0 {
			return
		}
	}
}
