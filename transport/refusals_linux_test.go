package transport

import (
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/goftmp/go-ftmp/internal/dev/netns/netnstest"
	"github.com/goftmp/go-ftmp/wire"
)

func TestAnOrdinaryDatagramIsRefusedAndOthersStillGo(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		for _, host := range []string{"127.0.0.1", "[::1]"} {
			sender, live, dead := listening(t, host+":0"), listening(t, host+":0"), at(host+":9")
			for range 50 {
				// On loopback each refusal is pending before the next datagram is sent.
				good := slices.Concat(burst(live.Addr(), 1, 10), burst(live.Addr(), 3, 100))
				sender.must(sender.Send(slices.Concat(burst(dead, 1, 10), good[:1], burst(dead, 4, 100), good[1:], burst(dead, 1, 10))))
				live.expect(good)
				if d := sender.next(); !errors.Is(d.Err, ErrRefused) || d.Addr != dead || d.Data != nil {
					t.Fatalf("the sender receives %+v", d)
				}
			}
			awaitIdle(sender)
			if len(sender.warnings) > 0 {
				t.Errorf("it warns %q", sender.warnings)
			}
		}
	})
}

// awaitIdle waits until the socket has nothing left that would wake its reader.
func awaitIdle(s *socket) {
	s.t.Helper()
	eventually(s.t, "the socket has no error pending", func() bool {
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(s.outlet.fd), Events: unix.POLLIN}}, 0)
		return n == 0 && err == nil
	})
}

func TestARefusalThatComesBeforeTheReaderFirstWaitsIsReceived(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		udp, err := OpenUDP(UDPConfig{Listen: at("127.0.0.1:0")})
		s, dead := &socket{t: t, received: make(chan Datagram, 1)}, at("127.0.0.1:9")
		s.must(err)
		defer func() { s.must(udp.Close()) }()
		s.must(udp.Send(burst(dead, 1, 10)))
		time.Sleep(20 * time.Millisecond) // Go's poller hears of the error while nobody waits for it
		udp.Start(func(batch []Datagram) { s.received <- batch[0] })
		if d := s.next(); !errors.Is(d.Err, ErrRefused) || d.Addr != dead {
			t.Errorf("it receives %+v", d)
		}
	})
}

func TestARefusalPassesThroughSealed(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		udp, err := OpenUDP(UDPConfig{Listen: at("127.0.0.1:0")})
		s, dead := &socket{t: t, received: make(chan Datagram, 1)}, at("127.0.0.1:9")
		s.must(err)
		sealed, err := Seal(udp, []Key{GenerateKey()})
		s.must(err)
		defer func() { s.must(sealed.Close()) }()
		sealed.Start(func(batch []Datagram) { s.received <- batch[0] })
		s.must(sealed.Send(burst(dead, 1, wire.EnvelopeSize)))
		if d := s.next(); !errors.Is(d.Err, ErrRefused) || d.Addr != dead {
			t.Errorf("it receives %+v", d)
		}
	})
}

func TestOtherICMPErrorsAreNoRefusalsAndCostNothing(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		shell(t, `nft 'add table inet f; add chain inet f in { type filter hook input priority 0; }
			add rule inet f in udp dport 1 reject with icmpx admin-prohibited
			add rule inet f in udp dport 2 reject with icmpx host-unreachable
			add rule inet f in udp dport 3 reject with icmpx no-route
			add rule inet f in udp dport 4 reject with icmp prot-unreachable
			add rule inet f in udp dport 4 drop'`)
		for _, host := range []string{"127.0.0.1", "[::1]"} {
			sender, live := listening(t, host+":0"), listening(t, host+":0")
			good, dead := burst(live.Addr(), 3, 100), at(host+":9")
			for port := range uint16(4) {
				sender.must(sender.Send(slices.Concat(burst(netip.AddrPortFrom(dead.Addr(), port+1), 1, 10), good, burst(netip.AddrPortFrom(dead.Addr(), port+1), 1, 10))))
				live.expect(good)
			}
			sender.must(sender.Send(burst(dead, 1, 10)))
			if d := sender.next(); d.Addr != dead {
				t.Errorf("the sender receives %+v", d)
			}
			awaitIdle(sender)
		}
	}, "nft")
}
