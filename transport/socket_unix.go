//go:build unix

package transport

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// listenGroup binds to the group's own address. Package net would bind to the
// wildcard instead, and so hear other groups on the port, and anyone's unicasts.
func listenGroup(iface *net.Interface, group netip.AddrPort) (*net.UDPConn, error) {
	family, address := socketAddress(group, uint32(iface.Index))
	syscall.ForkLock.RLock()
	fd, err := unix.Socket(family, unix.SOCK_DGRAM, unix.IPPROTO_UDP)
	if err == nil {
		unix.CloseOnExec(fd)
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	file := os.NewFile(uintptr(fd), group.String())
	defer func() { _ = file.Close() }() // the connection has its own copy
	if err := shareAddress(fd); err != nil {
		return nil, os.NewSyscallError("setsockopt", err)
	}
	if err := unix.Bind(fd, address); err != nil {
		return nil, os.NewSyscallError("bind", err)
	}
	conn, err := net.FilePacketConn(file)
	if err != nil {
		return nil, err
	}
	join := ipv6.NewPacketConn(conn).JoinGroup
	if group.Addr().Is4() {
		join = ipv4.NewPacketConn(conn).JoinGroup
	}
	if err := join(iface, net.UDPAddrFromAddrPort(group)); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn.(*net.UDPConn), nil
}

func socketAddress(addr netip.AddrPort, zone uint32) (family int, _ unix.Sockaddr) {
	if addr.Addr().Is4() {
		return unix.AF_INET, &unix.SockaddrInet4{Addr: addr.Addr().As4(), Port: int(addr.Port())}
	}
	return unix.AF_INET6, &unix.SockaddrInet6{Addr: addr.Addr().As16(), Port: int(addr.Port()), ZoneId: zone}
}

// control runs f on a connection's descriptor.
func control(conn *net.UDPConn, f func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var inner error
	if err := raw.Control(func(fd uintptr) { inner = f(int(fd)) }); err != nil {
		return err
	}
	return inner
}

// sizeBuffers asks for socket buffers, and returns the receive buffer granted.
func sizeBuffers(conn *net.UDPConn, wanted int) (granted int) {
	// Linux trims a request that is too large. The BSDs refuse it.
	for size := wanted; size > 0 && conn.SetWriteBuffer(size) != nil; {
		size /= 2
	}
	for size := wanted; size > 0 && conn.SetReadBuffer(size) != nil; {
		size /= 2
	}
	err := control(conn, func(fd int) (err error) {
		granted, err = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
		return err
	})
	if err != nil {
		return wanted
	}
	if runtime.GOOS == "linux" {
		granted /= 2 // the other half is for the kernel's own bookkeeping
	}
	return granted
}

func bufferRemedy(wanted int) string {
	if runtime.GOOS == "linux" {
		return fmt.Sprintf("raise it with: sysctl -w net.core.rmem_max=%d net.core.wmem_max=%[1]d", wanted)
	}
	return fmt.Sprintf("raise it with: sysctl -w kern.ipc.maxsockbuf=%d", 2*wanted)
}

func isRefusal(err error) bool { return errors.Is(err, unix.ECONNREFUSED) }
