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

	"github.com/goftmp/go-ftmp/wire"
)

const (
	udpOverhead = 28 // the IPv4 and UDP headers
	minMTU      = 576
	defaultMTU  = 1500
	maxMTU      = wire.MaxDatagram + udpOverhead
	// defaultSocketBuffer holds full windows from several members.
	defaultSocketBuffer = 4 << 20
)

// MulticastConfig describes a Multicast transport. The zero value stays on loopback.
type MulticastConfig struct {
	// Interface is the name of the network interface. The default is loopback.
	Interface string
	// MTU is the largest IP packet that reaches every member, from 576 to 9,000.
	// The default is the interface's, but at most 1,500.
	MTU int
	// TTL is one more than the routers that a datagram may cross. The default
	// is 1. On loopback it is always 0, and nothing leaves the host.
	TTL int
	// SocketBuffer is the size to ask the kernel for. The default is 4 MiB.
	SocketBuffer int
	// NoOffload turns off UDP segmentation and receive offload, which only Linux has.
	NoOffload bool
	// Warn, if set, is told of conditions that cost speed. It must not block.
	Warn func(message string)
}

// Multicast is the Transport for IPv4 multicast. It sends from one socket, whose
// address identifies the process, and receives on one more for each group address.
type Multicast struct {
	cfg     MulticastConfig
	iface   *net.Interface
	local   netip.AddrPort
	limits  Limits
	outlet  *outlet
	receive func([]Datagram)
	running sync.WaitGroup

	mu     sync.Mutex
	groups map[netip.AddrPort]*reader
	probes map[*net.UDPConn]struct{}
	closed bool
}

// OpenMulticast opens the transport.
func OpenMulticast(cfg MulticastConfig) (*Multicast, error) {
	iface, addr, err := findInterface(cfg.Interface)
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
	conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 0)))
	if err != nil {
		return nil, fmt.Errorf("opening a socket on %s: %w", iface.Name, err)
	}
	m := &Multicast{
		cfg: cfg, iface: iface,
		local:  netip.AddrPortFrom(addr, conn.LocalAddr().(*net.UDPAddr).AddrPort().Port()),
		groups: map[netip.AddrPort]*reader{},
		probes: map[*net.UDPConn]struct{}{},
	}
	m.limits = Limits{MaxDatagram: cfg.MTU - udpOverhead, Buffer: sizeBuffers(conn, cfg.SocketBuffer)}
	if err := m.sendFrom(conn); err != nil {
		return nil, fmt.Errorf("sending multicast on %s: %w", iface.Name, err)
	}
	if m.limits.Buffer < cfg.SocketBuffer {
		cfg.Warn(fmt.Sprintf("wanted a socket buffer of %d bytes and was granted %d, so the send window is smaller; %s",
			cfg.SocketBuffer, m.limits.Buffer, bufferRemedy(cfg.SocketBuffer)))
	}
	return m, nil
}

func (m *Multicast) sendFrom(conn *net.UDPConn) (err error) {
	ttl := m.cfg.TTL
	if m.Loopback() {
		ttl = 0
	}
	pc := ipv4.NewPacketConn(conn)
	// Other members may be on this host, so our datagrams must loop back to it.
	if err := errors.Join(pc.SetMulticastInterface(m.iface), pc.SetMulticastTTL(ttl), pc.SetMulticastLoopback(true)); err != nil {
		return errors.Join(err, conn.Close())
	}
	m.outlet, err = newOutlet(conn, m.local, m.cfg)
	return err
}

// Loopback reports whether the transport is confined to this host.
func (m *Multicast) Loopback() bool { return m.iface.Flags&net.FlagLoopback != 0 }

// Limits implements Transport.
func (m *Multicast) Limits() Limits { return m.limits }

// Start implements Transport.
func (m *Multicast) Start(receive func([]Datagram)) {
	m.receive = receive
	m.running.Go(func() { m.outlet.read(receive) })
}

// Subscribe implements Transport.
func (m *Multicast) Subscribe(group netip.AddrPort) error {
	if !group.Addr().Is4() || !group.Addr().IsMulticast() {
		return fmt.Errorf("%v is not an IPv4 multicast address", group)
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
	r, err := newReader(conn, m.outlet, m.cfg)
	if err != nil {
		return fmt.Errorf("listening to %v on %s: %w", group, m.iface.Name, err)
	}
	m.groups[group] = r
	m.running.Go(func() { r.run(m.receive) })
	return nil
}

// Unsubscribe implements Transport.
func (m *Multicast) Unsubscribe(group netip.AddrPort) error {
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
func (m *Multicast) Send(batch []Datagram) error {
	var first error
	for len(batch) > 0 {
		n := 0
		for n < len(batch) && !batch[n].Probe {
			n++
		}
		if n == 0 {
			first, n = cmp.Or(first, m.probe(batch[0])), 1
		} else {
			first = cmp.Or(first, m.outlet.write(batch[:n]))
		}
		batch = batch[n:]
	}
	return first
}

// Close implements Transport.
func (m *Multicast) Close() error {
	m.mu.Lock()
	var conns []io.Closer
	if !m.closed {
		conns = append(conns, m.outlet)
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
