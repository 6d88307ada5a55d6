package main

import (
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/bell"
	"github.com/goftmp/go-ftmp/transport"
)

// tryMulticast checks that a multicast on loopback comes through.
func tryMulticast() (err error) {
	group := netip.MustParseAddrPort(ftmp.DefaultAddress)
	heard := bell.New()
	var pair [2]transport.Transport
	for i := range pair {
		if pair[i], err = transport.OpenUDP(transport.UDPConfig{}); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, pair[i].Close()) }()
		pair[i].Start(func([]transport.Datagram) { heard.Ring() })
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

// loopback gives the demo's members their sockets.
type loopback struct {
	unicast bool
	mu      sync.Mutex
	peers   []string // all addresses so far
}

func (l *loopback) open(id ftmp.ProcessorID) (cfg ftmp.Config, err error) {
	if cfg.ID = id; !l.unicast {
		cfg.Transport, err = transport.OpenUDP(transport.UDPConfig{})
		return cfg, err
	}
	udp, err := transport.OpenUDP(transport.UDPConfig{Listen: netip.MustParseAddrPort("127.0.0.1:0")})
	if err != nil {
		return cfg, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.peers = append(l.peers, udp.Addr().String())
	cfg.Transport, cfg.Advertise, cfg.Peers = udp, udp.Addr(), slices.Clone(l.peers)
	return cfg, nil
}
