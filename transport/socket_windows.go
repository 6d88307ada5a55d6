package transport

import (
	"errors"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/windows"
)

// listenGroup listens on the wildcard address, since Windows cannot bind to a group's.
func listenGroup(iface *net.Interface, group netip.AddrPort) (*net.UDPConn, error) {
	conn, err := net.ListenMulticastUDP("udp", iface, net.UDPAddrFromAddrPort(group))
	if err != nil {
		return nil, err
	}
	// On Windows it is the receiver that decides whether local datagrams loop back.
	loop := ipv6.NewPacketConn(conn).SetMulticastLoopback
	if group.Addr().Is4() {
		loop = ipv4.NewPacketConn(conn).SetMulticastLoopback
	}
	if err := loop(true); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

// sizeBuffers asks for socket buffers, and returns the receive buffer granted.
func sizeBuffers(conn *net.UDPConn, wanted int) int {
	const systemDefault = 64 << 10
	if errors.Join(conn.SetWriteBuffer(wanted), conn.SetReadBuffer(wanted)) != nil {
		return systemDefault
	}
	return wanted
}

func bufferRemedy(int) string { return "ask for a smaller SocketBuffer" }

func isRefusal(err error) bool { return errors.Is(err, windows.WSAECONNRESET) }
