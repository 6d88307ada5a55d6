package ftmptest

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/goftmp/go-ftmp/conformance"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/dev/netns/netnstest"
	"github.com/goftmp/go-ftmp/internal/harness/chaos"
	"github.com/goftmp/go-ftmp/transport"
)

// realTimeout is for tests on the real clock, where a loaded machine can stall a member for longer than the suite's default.
const realTimeout = 2 * time.Second

func inMemory(loss float64) func(ftmp.ProcessorID) (transport.Transport, error) {
	network := new(transport.Memory)
	return func(ftmp.ProcessorID) (transport.Transport, error) {
		return &chaos.Transport{Transport: network.Attach(), Loss: loss}, nil
	}
}

func TestALossyMemoryNetworkConforms(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		if err := TestTransport(t.Context(), inMemory(0.1)); err != nil {
			t.Error(err)
		}
	})
}

func TestSealedMulticastConforms(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		keys := []transport.Key{transport.GenerateKey()}
		if err := Test(t.Context(), ftmp.GroupConfig{Timeout: realTimeout}, func(id ftmp.ProcessorID) (ftmp.Config, error) {
			multicast, err := transport.OpenUDP(transport.UDPConfig{})
			if err != nil {
				return ftmp.Config{}, err
			}
			sealed, err := transport.Seal(multicast, keys)
			return ftmp.Config{ID: id, Transport: sealed}, err
		}); err != nil {
			t.Error(err)
		}
	})
}

func TestEveryTransportAndOrderConforms(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		for name, c := range map[string]struct {
			listen string
			group  ftmp.GroupConfig
		}{
			"multicast, sequencer":    {"", ftmp.GroupConfig{Order: ftmp.Sequencer}},
			"unicast":                 {"127.0.0.1:0", ftmp.GroupConfig{}},
			"unicast IPv6, sequencer": {"[::1]:0", ftmp.GroupConfig{Order: ftmp.Sequencer}},
			"tree IPv6":               {"[::1]:0", ftmp.GroupConfig{FanOut: 2}},
			"chain, sequencer":        {"127.0.0.1:0", ftmp.GroupConfig{FanOut: 1, Order: ftmp.Sequencer}},
		} {
			var mu sync.Mutex
			var peers []string
			keys, listen := []transport.Key{transport.GenerateKey()}, netip.AddrPort{}
			if c.listen != "" {
				listen = netip.MustParseAddrPort(c.listen)
			}
			c.group.Timeout = realTimeout
			if err := Test(t.Context(), c.group, func(id ftmp.ProcessorID) (ftmp.Config, error) {
				udp, err := transport.OpenUDP(transport.UDPConfig{Listen: listen})
				cfg := ftmp.Config{ID: id, Transport: udp, Keys: keys, HybridClock: id%2 == 0}
				if mu.Lock(); err == nil && listen.IsValid() {
					peers = append(peers, udp.Addr().String())
					cfg.Advertise, cfg.Peers = udp.Addr(), slices.Clone(peers)
				}
				mu.Unlock()
				return cfg, err
			}); err != nil {
				t.Errorf("%s: %v", name, err)
			}
		}
	})
}

func TestATransportThatCarriesNothingFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		if err := TestTransport(t.Context(), inMemory(1)); err == nil || !strings.Contains(err.Error(), "starting processor") {
			t.Errorf("got %v", err)
		}
	})
}

// forgetful is an implementation in which processor 2 misses its 20th event.
type forgetful struct{ conformance.System }

type forgetfulMember struct {
	conformance.Member
	events int
}

func (f forgetful) Start(ctx context.Context, id uint32, founders []uint32) (conformance.Member, error) {
	m, err := f.System.Start(ctx, id, founders)
	if id == 2 {
		m = &forgetfulMember{Member: m}
	}
	return m, err
}

func (m *forgetfulMember) Next(ctx context.Context) (conformance.Event, error) {
	e, err := m.Member.Next(ctx)
	if m.events++; m.events == 20 {
		return m.Member.Next(ctx)
	}
	return e, err
}

func TestAnImplementationThatLosesAMessageFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		err := conformance.TestSystem(t.Context(), func() conformance.System {
			network := new(transport.Memory)
			return forgetful{NewSystem(ftmp.GroupConfig{}, func(id ftmp.ProcessorID) (ftmp.Config, error) {
				return ftmp.Config{ID: id, Transport: network.Attach()}, nil
			})}
		})
		if err == nil || !strings.Contains(err.Error(), "all send at once: property 4") {
			t.Errorf("got %v", err)
		}
	})
}
