package transport

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// mmsghdr is one message of sendmmsg or recvmmsg.
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// batchNow makes one of those two calls without blocking.
//
// ipv4's ReadBatch allocates twice for each datagram. And both it and WriteBatch
// tell the scheduler that they might block, which in an otherwise idle process
// wakes its monitor thread for every datagram.
func batchNow(call, fd uintptr, messages []mmsghdr) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(call, fd, uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)), unix.MSG_DONTWAIT, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}

// slot is the memory that one message points to.
type slot struct {
	iovec   unix.Iovec
	addr    unix.RawSockaddrInet6 // or, in its first bytes, one of IPv4
	control struct {
		unix.Cmsghdr
		size [8]byte // of a segment
	}
}

// attach points a message at the slot, or does so again after the kernel has filled it.
func (s *slot) attach(m *mmsghdr) {
	m.Name, m.Namelen = (*byte)(unsafe.Pointer(&s.addr)), unix.SizeofSockaddrInet6
	m.Iov, m.Control = &s.iovec, (*byte)(unsafe.Pointer(&s.control))
	m.SetIovlen(1)
	m.SetControllen(int(unsafe.Sizeof(s.control)))
}

func (s *slot) point(data []byte) {
	s.iovec.Base = unsafe.SliceData(data)
	s.iovec.SetLen(len(data))
}

func (s *slot) port() []byte { return (*[2]byte)(unsafe.Pointer(&s.addr.Port))[:] }

func (s *slot) inet4() *unix.RawSockaddrInet4 {
	return (*unix.RawSockaddrInet4)(unsafe.Pointer(&s.addr))
}

func (s *slot) address() netip.AddrPort {
	if s.addr.Family == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4(s.inet4().Addr), binary.BigEndian.Uint16(s.port()))
	}
	return netip.AddrPortFrom(netip.AddrFrom16(s.addr.Addr), binary.BigEndian.Uint16(s.port()))
}

// setAddress sets where a message goes. The kernel refuses an address of the
// other version, and minds the zone only if it is link-local.
func (s *slot) setAddress(to netip.AddrPort, zone uint32) {
	if to.Addr().Is4() {
		*s.inet4() = unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: to.Addr().As4()}
	} else {
		s.addr = unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: to.Addr().As16(), Scope_id: zone}
	}
	binary.BigEndian.PutUint16(s.port(), to.Port())
}
