package transport

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"sync/atomic"

	"golang.org/x/net/bpf"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

const (
	readBatch = 128
)

// shareAddress lets several members on one host listen to a group. With IPv4,
// each then hears its own interface only.
func shareAddress(fd int) error {
	return errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
		unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0),
	)
}

// reader receives a socket's datagrams in batches, with recvmmsg.
type reader struct {
	fd       int
	bell     *doorbell
	closed   atomic.Bool
	claimed  atomic.Bool // by run, or by Close if that comes first, to close fd
	outlet   *outlet
	messages [readBatch]mmsghdr
	slots    [readBatch]slot
	buffers  [readBatch][]byte
	batch    []Datagram
}

func newGroupReader(conn *net.UDPConn, s *sockets, cfg *UDPConfig) (*reader, error) {
	if !cfg.IPv6 {
		ignore(conn, s.local)
	}
	fd, err := detach(conn)
	if err != nil {
		return nil, err
	}
	if cfg.IPv6 {
		// The socket would hear every interface on which any process has joined the
		// group. Before Linux 5.7 this needs privilege, and onlyLoopback is the safeguard.
		_ = unix.BindToDevice(fd, s.iface.Name)
	}
	return newReader(fd, s.outlet, cfg.NoOffload)
}

// newReader takes over a socket.
func newReader(fd int, own *outlet, noOffload bool) (_ *reader, err error) {
	r := &reader{fd: fd, outlet: own}
	if r.bell, err = newDoorbell(fd); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	if !noOffload {
		_ = unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_GRO, 1) // without it, datagrams come one by one
	}
	for i := range r.slots {
		r.buffers[i] = make([]byte, maxReceived)
		r.slots[i].point(r.buffers[i])
		r.slots[i].attach(&r.messages[i])
	}
	return r, nil
}

// detach closes a connection, and returns its socket as a descriptor that Go's poller does not watch.
func detach(conn *net.UDPConn) (fd int, err error) {
	err = control(conn, func(original int) (err error) {
		fd, err = unix.FcntlInt(uintptr(original), unix.F_DUPFD_CLOEXEC, 0)
		return err
	})
	return fd, errors.Join(err, conn.Close())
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

func (r *reader) run(receive func([]Datagram)) {
	if r.claimed.Swap(true) {
		return
	}
	defer func() { _ = unix.Close(r.fd) }() // it was only read
	queue := r.outlet.errors                // only a transport without groups has one
	for !r.closed.Load() {
		if queue != nil && queue.pending.Load() {
			if r.batch = queue.take(r.fd, r.batch[:0]); len(r.batch) > 0 {
				receive(r.batch)
			}
		}
		count, errno := batchNow(unix.SYS_RECVMMSG, uintptr(r.fd), r.messages[:])
		if count == 0 {
			if r.bell.wait() != nil {
				return
			}
			// Any other error concerns one datagram.
			if queue != nil && (errno != unix.EAGAIN || r.bell.rungByError()) {
				queue.pending.Store(true)
			}
			continue
		}
		r.batch = r.batch[:0]
		for i := range count {
			r.split(i)
		}
		receive(r.batch)
	}
}

// rejoin joins a group that the socket believes it is in. The reader must not be closed meanwhile.
func (r *reader) rejoin(iface *net.Interface, group netip.Addr) error {
	set := func(option4, option6 int) error {
		if group.Is4() {
			return unix.SetsockoptIPMreqn(r.fd, unix.IPPROTO_IP, option4, &unix.IPMreqn{Multiaddr: group.As4(), Ifindex: int32(iface.Index)})
		}
		return unix.SetsockoptIPv6Mreq(r.fd, unix.IPPROTO_IPV6, option6, &unix.IPv6Mreq{Multiaddr: group.As16(), Interface: uint32(iface.Index)})
	}
	_ = set(unix.IP_DROP_MEMBERSHIP, unix.IPV6_LEAVE_GROUP) // an earlier try may have got this far
	return os.NewSyscallError("setsockopt", set(unix.IP_ADD_MEMBERSHIP, unix.IPV6_JOIN_GROUP))
}

// Close makes run return.
func (r *reader) Close() error {
	if r.closed.Store(true); !r.claimed.Swap(true) {
		_ = unix.Close(r.fd) // it was never read
	}
	return r.bell.Close()
}

// split adds the datagrams of one message to the batch, and readies it for another.
func (r *reader) split(i int) {
	s, m := &r.slots[i], &r.messages[i]
	data, size, from := r.buffers[i][:m.length], int(m.length), s.address()
	if c := &s.control; m.Controllen > 0 && c.Level == unix.SOL_UDP && c.Type == unix.UDP_GRO {
		size = max(1, int(binary.NativeEndian.Uint32(c.size[:])))
	}
	s.attach(m)
	r.outlet.heard(from)
	for {
		n := min(size, len(data))
		r.batch = append(r.batch, Datagram{Data: data[:n:n], Addr: from})
		if data = data[n:]; len(data) == 0 {
			return
		}
	}
}
