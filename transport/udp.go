package transport

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"sync"
	"time"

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
	// maxReceived holds any datagram, as other programs may send on MIOP's addresses, and all that receive offload joins.
	maxReceived = 64 << 10
	// defaultSocketBuffer holds full windows from several members.
	defaultSocketBuffer = 4 << 20
	// maxWait is how long Send waits for a slow device before it drops the rest of a batch.
	maxWait = 500 * time.Millisecond
)

// UDPConfig describes a UDP transport. The zero value is IPv4 multicast on loopback.
type UDPConfig struct {
	// Interface is the name of the network interface. The default is loopback, or that of Listen.
	Interface string
	// IPv6 makes multicast use that version.
	IPv6 bool
	// Listen, if set, is the address of a transport that is for unicast alone.
	// Its zone, if it has one, names the interface.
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
	// Warn, if set, is told of conditions that cost speed, and of changes to the
	// interface. Calls come from any goroutine, one at a time. It must not block.
	Warn func(message string)
}

// UDP is the Transport for IP networks. It sends from one socket, whose address
// identifies the process, and receives on that and on one more for each multicast address.
//
// With multicast, it takes a new address when its interface loses the present one.
type UDP struct {
	cfg      UDPConfig
	limits   Limits
	loopback bool
	offload  bool // as it was at the start
	receive  func([]Datagram)
	running  sync.WaitGroup
	done     chan struct{} // closed by Close

	sending sync.Mutex // held by Send; when both are held, taken before mu
	mu      sync.Mutex
	// Only watch replaces the sockets, and it holds both locks to do so.
	*sockets
	probes map[*net.UDPConn]struct{}
	closed bool
}

// sockets is all that is bound to one address of one interface.
type sockets struct {
	iface        *net.Interface
	bound, local netip.AddrPort // they differ if it listens on all addresses
	outlet       *outlet
	inlet        *reader                    // of the outlet's socket
	ttl          uint8                      // of the last datagram sent
	groups       map[netip.AddrPort]*reader // guarded by mu
}

// OpenUDP opens the transport.
func OpenUDP(cfg UDPConfig) (*UDP, error) {
	if err := obeyZone(&cfg); err != nil {
		return nil, err
	}
	cfg.Listen = netip.AddrPortFrom(cfg.Listen.Addr().Unmap().WithZone(""), cfg.Listen.Port())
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
	m := &UDP{cfg: cfg, done: make(chan struct{}), probes: map[*net.UDPConn]struct{}{}}
	m.loopback = cfg.Listen.Addr().IsLoopback() || iface.Flags&net.FlagLoopback != 0 && !cfg.Listen.IsValid()
	if m.sockets, m.limits.Buffer, err = m.openSockets(iface, addr); err != nil {
		return nil, err
	}
	m.limits.MaxDatagram, m.offload = cfg.MTU-overhead4, m.outlet.offloads()
	if cfg.IPv6 {
		m.limits.MaxDatagram = cfg.MTU - overhead6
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
func (s *sockets) udpAddr(addr netip.AddrPort) *net.UDPAddr {
	udp := net.UDPAddrFromAddrPort(addr)
	if addr.Addr().Is6() && addr.Addr().IsLinkLocalUnicast() {
		udp.Zone = s.iface.Name
	}
	return udp
}

// openSockets opens the socket to send from, and also returns the size of its receive buffer.
func (m *UDP) openSockets(iface *net.Interface, addr netip.Addr) (s *sockets, buffer int, err error) {
	s = &sockets{iface: iface, bound: cmp.Or(m.cfg.Listen, netip.AddrPortFrom(addr, 0)), groups: map[netip.AddrPort]*reader{}}
	conn, err := net.ListenUDP(m.network(), s.udpAddr(s.bound))
	if err != nil {
		return nil, 0, fmt.Errorf("opening a socket: %w", err)
	}
	s.local = netip.AddrPortFrom(addr, conn.LocalAddr().(*net.UDPAddr).AddrPort().Port())
	buffer = sizeBuffers(conn, m.cfg.SocketBuffer)
	if err := m.sendFrom(conn, s); err != nil {
		return nil, 0, fmt.Errorf("sending on %s: %w", iface.Name, err)
	}
	return s, buffer, nil
}

func (s *sockets) close() error {
	err := errors.Join(s.inlet.Close(), s.outlet.Close())
	for _, r := range s.groups {
		err = errors.Join(err, r.Close())
	}
	return err
}

func (m *UDP) sendFrom(conn *net.UDPConn, s *sockets) (err error) {
	ttl := m.cfg.TTL
	if m.Loopback() {
		ttl = 0
	}
	// Other members may be on this host, so our multicasts must loop back to it.
	switch v4, v6 := ipv4.NewPacketConn(conn), ipv6.NewPacketConn(conn); {
	case m.cfg.Listen.IsValid():
	case m.cfg.IPv6:
		err = errors.Join(v6.SetMulticastInterface(s.iface), v6.SetMulticastHopLimit(ttl), v6.SetMulticastLoopback(true))
	default:
		err = errors.Join(v4.SetMulticastInterface(s.iface), v4.SetMulticastTTL(ttl), v4.SetMulticastLoopback(true))
	}
	if err != nil {
		return errors.Join(err, conn.Close())
	}
	s.outlet, s.inlet, err = newOutlet(conn, s, &m.cfg)
	return err
}

// Loopback reports whether the transport is confined to this host.
func (m *UDP) Loopback() bool { return m.loopback }

// Offload reports whether the system can cut up runs of datagrams for the transport.
func (m *UDP) Offload() bool { return m.offload }

// Addr returns where others reach the transport. Its IP address is unspecified
// if it listens on all, and the host has several to choose from.
func (m *UDP) Addr() netip.AddrPort {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.local
}

// Limits implements Transport.
func (m *UDP) Limits() Limits { return m.limits }

// Start implements Transport.
func (m *UDP) Start(receive func([]Datagram)) {
	m.receive = receive
	inlet := m.inlet
	m.running.Go(func() { inlet.run(receive) })
	if !m.loopback && !m.local.Addr().IsUnspecified() {
		m.running.Go(m.watch)
	}
}

// Subscribe implements Transport.
func (m *UDP) Subscribe(group netip.AddrPort) error {
	if m.cfg.Listen.IsValid() || group.Addr().Is6() != m.cfg.IPv6 || !group.Addr().IsMulticast() {
		return fmt.Errorf("%w: %v is not a multicast address for this transport, which is %s on %v", ErrConfig, group, m.network(), m.Addr())
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return net.ErrClosed
	}
	if m.groups[group] != nil {
		return nil
	}
	if err := m.listen(m.sockets, group); err != nil {
		return err
	}
	m.readGroup(m.groups[group])
	return nil
}

// listen adds a socket for a group.
func (m *UDP) listen(s *sockets, group netip.AddrPort) error {
	conn, err := listenGroup(s.iface, group)
	var r *reader
	if err == nil {
		sizeBuffers(conn, m.cfg.SocketBuffer)
		r, err = newGroupReader(conn, s, &m.cfg)
	}
	if err != nil {
		return fmt.Errorf("listening to %v on %s: %w", group, s.iface.Name, err)
	}
	s.groups[group] = r
	return nil
}

func (m *UDP) readGroup(r *reader) {
	receive := m.receive
	// Only Linux, for IPv4, is sure to keep a socket to the interface on which it joined.
	if m.loopback && (m.cfg.IPv6 || runtime.GOOS != "linux") {
		receive = onlyLoopback(receive)
	}
	m.running.Go(func() { r.run(receive) })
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
	m.sending.Lock()
	defer m.sending.Unlock()
	var first error
	var deadline time.Time
	for len(batch) > 0 {
		n := 0
		for n < len(batch) && !batch[n].Probe && batch[n].TTL == batch[0].TTL {
			n++
		}
		if n == 0 {
			first, n = cmp.Or(first, m.probe(batch[0])), 1
		} else {
			first = cmp.Or(first, m.setTTL(batch[0].TTL), m.outlet.write(batch[:n], &deadline))
		}
		batch = batch[n:]
	}
	return first
}

// waitUntil returns when a Send must stop waiting. Most never wait, and need not read the clock.
func waitUntil(deadline *time.Time) time.Time {
	if deadline.IsZero() {
		*deadline = time.Now().Add(maxWait)
	}
	return *deadline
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
	open, again := sockets{outlet: m.outlet, inlet: m.inlet, groups: m.groups}, m.closed
	m.closed, m.groups = true, nil
	for conn := range m.probes {
		_ = conn.Close() // its goroutine may just have done so
	}
	m.mu.Unlock()

	var err error
	if !again {
		close(m.done)
		err = open.close()
	}
	m.running.Wait()
	return err
}
