package transport

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/goftmp/go-ftmp/wire"
)

const (
	// The IP and UDP headers.
	overhead4, overhead6 = 28, 48
	minMTU               = 576
	defaultMTU           = 1500
	maxMTU               = wire.MaxDatagram + overhead4
	// defaultSocketBuffer holds full windows from several members.
	defaultSocketBuffer = 4 << 20
)

// UDPConfig describes a UDP transport. The zero value is IPv4 multicast on loopback.
type UDPConfig struct {
	// Interface is the name of the network interface. The default is loopback, or that of Listen.
	Interface string
	// IPv6 makes multicast use that version.
	IPv6 bool
	// Listen, if set, is the address of a transport that is for unicast alone.
	Listen netip.AddrPort
	// MTU is the largest IP packet that reaches every member, from 576 to 9,000.
	// The default is the interface's, but at most 1,500.
	MTU int
	// TTL is one more than the routers that a multicast may cross. The default
	// is 1. On loopback it is always 0, and nothing leaves the host.
	TTL int
	// SocketBuffer is the size to ask the kernel for. The default is 4 MiB.
	SocketBuffer int
	// NoOffload turns off UDP segmentation and receive offload, which only Linux has.
	NoOffload bool
	// AlwaysLoop is for protocols that do not repeat themselves. Without it, on
	// Linux, other processes on this host miss multicasts until one has been heard.
	AlwaysLoop bool
	// Warn, if set, is told of conditions that cost speed. It must not block.
	Warn func(message string)
}

// UDP is the Transport for IP networks. It sends from one socket, whose address
// identifies the process, and receives on that and on one more for each multicast address.
type UDP struct {
	cfg          UDPConfig
	iface        *net.Interface
	bound, local netip.AddrPort // they differ if it listens on all addresses
	limits       Limits
	outlet       *outlet
	inlet        *reader // of the outlet's socket
	receive      func([]Datagram)
	ttl          uint8 // of the last datagram sent
	offload      bool  // as it was at the start
	running      sync.WaitGroup

	mu     sync.Mutex
	groups map[netip.AddrPort]*reader
	probes map[*net.UDPConn]struct{}
	closed bool
}

// OpenUDP opens the transport.
func OpenUDP(cfg UDPConfig) (*UDP, error) {
	cfg.Listen = netip.AddrPortFrom(cfg.Listen.Addr().Unmap(), cfg.Listen.Port())
	if cfg.Listen.IsValid() {
		cfg.IPv6 = cfg.Listen.Addr().Is6()
	}
	iface, addr, err := findInterface(&cfg)
	if err != nil {
		return nil, err
	}
	cfg.MTU = cmp.Or(cfg.MTU, min(iface.MTU, defaultMTU))
	cfg.TTL = cmp.Or(cfg.TTL, 1)
	cfg.SocketBuffer = cmp.Or(cfg.SocketBuffer, defaultSocketBuffer)
	if iface.MTU <= 0 { // Windows gives its loopback none
		iface.MTU, cfg.MTU = maxMTU, max(cfg.MTU, defaultMTU)
	}
	switch most := min(iface.MTU, maxMTU); {
	case cfg.MTU < minMTU || cfg.MTU > most:
		return nil, fmt.Errorf("%w: MTU is %d, and on %s must be from %d to %d", ErrConfig, cfg.MTU, iface.Name, minMTU, most)
	case cfg.TTL < 0 || cfg.TTL > 255:
		return nil, fmt.Errorf("%w: TTL is %d, and must be from 1 to 255", ErrConfig, cfg.TTL)
	case cfg.SocketBuffer < wire.MaxDatagram || cfg.SocketBuffer > 1<<29:
		return nil, fmt.Errorf("%w: SocketBuffer is %d, and must be from %d bytes to 512 MiB", ErrConfig, cfg.SocketBuffer, wire.MaxDatagram)
	}
	if cfg.Warn == nil {
		cfg.Warn = func(string) {}
	}
	m := &UDP{cfg: cfg, iface: iface, groups: map[netip.AddrPort]*reader{}, probes: map[*net.UDPConn]struct{}{}}
	m.bound = cmp.Or(cfg.Listen, netip.AddrPortFrom(addr, 0))
	conn, err := net.ListenUDP(m.network(), m.udpAddr(m.bound))
	if err != nil {
		return nil, fmt.Errorf("opening a socket: %w", err)
	}
	m.local = netip.AddrPortFrom(addr, conn.LocalAddr().(*net.UDPAddr).AddrPort().Port())
	m.limits = Limits{MaxDatagram: cfg.MTU - overhead4, Buffer: sizeBuffers(conn, cfg.SocketBuffer)}
	if cfg.IPv6 {
		m.limits.MaxDatagram = cfg.MTU - overhead6
	}
	if err := m.sendFrom(conn); err != nil {
		return nil, fmt.Errorf("sending on %s: %w", iface.Name, err)
	}
	if m.limits.Buffer < cfg.SocketBuffer {
		cfg.Warn(fmt.Sprintf("wanted a socket buffer of %d bytes and was granted %d, so the send window is smaller; %s",
			cfg.SocketBuffer, m.limits.Buffer, bufferRemedy(cfg.SocketBuffer)))
	}
	return m, nil
}

func (m *UDP) network() string {
	if m.cfg.IPv6 {
		return "udp6"
	}
	return "udp4"
}

// udpAddr gives a link-local address the zone that it lacks on the wire.
func (m *UDP) udpAddr(addr netip.AddrPort) *net.UDPAddr {
	udp := net.UDPAddrFromAddrPort(addr)
	if m.cfg.IPv6 && addr.Addr().IsLinkLocalUnicast() {
		udp.Zone = m.iface.Name
	}
	return udp
}

func (m *UDP) sendFrom(conn *net.UDPConn) (err error) {
	ttl := m.cfg.TTL
	if m.Loopback() {
		ttl = 0
	}
	// Other members may be on this host, so our multicasts must loop back to it.
	switch v4, v6 := ipv4.NewPacketConn(conn), ipv6.NewPacketConn(conn); {
	case m.cfg.Listen.IsValid():
	case m.cfg.IPv6:
		err = errors.Join(v6.SetMulticastInterface(m.iface), v6.SetMulticastHopLimit(ttl), v6.SetMulticastLoopback(true))
	default:
		err = errors.Join(v4.SetMulticastInterface(m.iface), v4.SetMulticastTTL(ttl), v4.SetMulticastLoopback(true))
	}
	if err != nil {
		return errors.Join(err, conn.Close())
	}
	m.outlet, m.inlet, err = newOutlet(conn, m)
	return err
}

// Loopback reports whether the transport is confined to this host.
func (m *UDP) Loopback() bool {
	return m.bound.Addr().IsLoopback() || m.iface.Flags&net.FlagLoopback != 0 && !m.cfg.Listen.IsValid()
}

// Offload reports whether the system can cut up runs of datagrams for the transport.
func (m *UDP) Offload() bool { return m.offload }

// Addr returns where others reach the transport. Its IP address is unspecified
// if it listens on all, and the host has several to choose from.
func (m *UDP) Addr() netip.AddrPort { return m.local }

// Limits implements Transport.
func (m *UDP) Limits() Limits { return m.limits }

// Start implements Transport.
func (m *UDP) Start(receive func([]Datagram)) {
	m.receive = receive
	m.running.Go(func() { m.inlet.run(receive) })
}

// Subscribe implements Transport.
func (m *UDP) Subscribe(group netip.AddrPort) error {
	if m.cfg.Listen.IsValid() || group.Addr().Is6() != m.cfg.IPv6 || !group.Addr().IsMulticast() {
		return fmt.Errorf("%w: %v is not a multicast address for this transport, which is %s on %v", ErrConfig, group, m.network(), m.local)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return net.ErrClosed
	}
	if m.groups[group] != nil {
		return nil
	}
	conn, err := listenGroup(m.iface, group)
	if err != nil {
		return fmt.Errorf("listening to %v on %s: %w", group, m.iface.Name, err)
	}
	sizeBuffers(conn, m.cfg.SocketBuffer)
	r, err := newGroupReader(conn, m)
	if err != nil {
		return fmt.Errorf("listening to %v on %s: %w", group, m.iface.Name, err)
	}
	m.groups[group] = r
	m.running.Go(func() { r.run(m.receive) })
	return nil
}

// Unsubscribe implements Transport.
func (m *UDP) Unsubscribe(group netip.AddrPort) error {
	m.mu.Lock()
	r := m.groups[group]
	delete(m.groups, group)
	m.mu.Unlock()
	if r == nil {
		return nil
	}
	return r.Close()
}

// Send implements Transport.
func (m *UDP) Send(batch []Datagram) error {
	var first error
	for len(batch) > 0 {
		n := 0
		for n < len(batch) && !batch[n].Probe && batch[n].TTL == batch[0].TTL {
			n++
		}
		if n == 0 {
			first, n = cmp.Or(first, m.probe(batch[0])), 1
		} else {
			first = cmp.Or(first, m.setTTL(batch[0].TTL), m.outlet.write(batch[:n]))
		}
		batch = batch[n:]
	}
	return first
}

func (m *UDP) setTTL(ttl uint8) error {
	if ttl == m.ttl || m.Loopback() {
		return nil
	}
	m.ttl = ttl
	return m.outlet.setTTL(cmp.Or(int(ttl), m.cfg.TTL))
}

// Close implements Transport.
func (m *UDP) Close() error {
	m.mu.Lock()
	var conns []io.Closer
	if !m.closed {
		conns = append(conns, m.inlet, m.outlet)
	}
	for _, conn := range m.groups {
		conns = append(conns, conn)
	}
	for conn := range m.probes {
		_ = conn.Close() // its goroutine may just have done so
	}
	m.closed = true
	clear(m.groups)
	m.mu.Unlock()

	var err error
	for _, conn := range conns {
		err = errors.Join(err, conn.Close())
	}
	m.running.Wait()
	return err
}
