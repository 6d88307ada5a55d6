package main

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	ftmp "github.com/goftmp/go-ftmp"
	"github.com/goftmp/go-ftmp/transport"
)

func openLoopbackMulticast() (transport.Transport, error) {
	return transport.OpenMulticast(transport.MulticastConfig{})
}

// tryMulticast checks that a multicast on loopback comes through.
func tryMulticast() (err error) {
	group := netip.MustParseAddrPort(ftmp.DefaultAddress)
	heard := make(chan struct{}, 1)
	var pair [2]transport.Transport
	for i := range pair {
		if pair[i], err = openLoopbackMulticast(); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, pair[i].Close()) }()
		pair[i].Start(func([]transport.Datagram) {
			select {
			case heard <- struct{}{}:
			default:
			}
		})
	}
	if err := pair[0].Subscribe(group); err != nil {
		return err
	}
	if err := pair[1].Send([]transport.Datagram{{Data: []byte("ftmp demo"), Addr: group}}); err != nil {
		return err
	}
	select {
	case <-heard:
		return nil
	case <-time.After(time.Second):
		return errors.New("a test datagram did not arrive")
	}
}

// fanout stands in for multicast among the demo's members, by sending a copy
// to each one's loopback socket.
type fanout struct {
	mu    sync.Mutex
	addrs []netip.AddrPort
}

type fanoutPort struct {
	network *fanout
	conn    *net.UDPConn
	running sync.WaitGroup
}

func (f *fanout) open() (transport.Transport, error) {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.addrs = append(f.addrs, conn.LocalAddr().(*net.UDPAddr).AddrPort())
	return &fanoutPort{network: f, conn: conn}, nil
}

func (p *fanoutPort) Start(receive func([]transport.Datagram)) {
	p.running.Go(func() {
		buffer := make([]byte, p.Limits().MaxDatagram)
		for {
			n, from, err := p.conn.ReadFromUDPAddrPort(buffer)
			if errors.Is(err, net.ErrClosed) {
				return
			} else if err == nil {
				receive([]transport.Datagram{{Data: buffer[:n], Addr: from}})
			}
		}
	})
}

func (p *fanoutPort) Send(batch []transport.Datagram) (first error) {
	p.network.mu.Lock()
	addrs := slices.Clone(p.network.addrs)
	p.network.mu.Unlock()
	for _, d := range batch {
		for _, to := range addrs {
			if to == d.Addr || d.Addr.Addr().IsMulticast() {
				_, err := p.conn.WriteToUDPAddrPort(d.Data, to)
				first = cmp.Or(first, err)
			}
		}
	}
	return first
}

func (*fanoutPort) Subscribe(netip.AddrPort) error   { return nil }
func (*fanoutPort) Unsubscribe(netip.AddrPort) error { return nil }

func (*fanoutPort) Limits() transport.Limits {
	return transport.Limits{MaxDatagram: 1472, Buffer: 64 << 10}
}

func (p *fanoutPort) Close() error {
	defer p.running.Wait()
	if err := p.conn.Close(); !errors.Is(err, net.ErrClosed) {
		return err
	}
	return nil
}
