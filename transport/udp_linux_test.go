package transport

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/goftmp/go-ftmp/internal/dev/netns/netnstest"
)

var group = netip.MustParseAddrPort("239.1.2.3:7000")

type socket struct {
	*UDP
	t        *testing.T
	received chan Datagram
	warnings []string
}

func open(t *testing.T, cfg UDPConfig, groups ...netip.AddrPort) *socket {
	t.Helper()
	s := &socket{t: t, received: make(chan Datagram, 1000)}
	cfg.Warn = func(message string) { s.warnings = append(s.warnings, message) }
	if cfg.SocketBuffer == 0 {
		cfg.SocketBuffer = 200_000 // which any kernel grants
	}
	var err error
	if s.UDP, err = OpenUDP(cfg); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.must(errors.Join(s.Close(), s.Close())) })
	s.Start(func(batch []Datagram) {
		for _, d := range batch {
			d.Data = bytes.Clone(d.Data)
			s.received <- d
		}
	})
	for _, g := range groups {
		s.must(s.Subscribe(g))
	}
	return s
}

func (s *socket) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *socket) next() Datagram {
	s.t.Helper()
	select {
	case d := <-s.received:
		return d
	case <-time.After(10 * time.Second):
		s.t.Fatal("nothing arrives")
		return Datagram{}
	}
}

func (s *socket) expect(batch []Datagram) {
	s.t.Helper()
	for i, want := range batch {
		if got := s.next(); !bytes.Equal(got.Data, want.Data) {
			s.t.Fatalf("datagram %d is %d bytes %.4x, want %d bytes %.4x", i, len(got.Data), got.Data, len(want.Data), want.Data)
		}
	}
}

// mixed returns runs of equal datagrams, some adjoining in memory, between odd ones.
func mixed() (batch []Datagram) {
	arena := make([]byte, 0, 1<<17)
	for i, size := range append([]int{10, 1472, 1472, 700, 700, 700, 0, 1472, 1}, slices.Repeat([]int{1000}, 70)...) {
		data := bytes.Repeat([]byte{byte(i)}, size)
		if i%5 != 0 {
			arena = append(arena, data...)
			data = arena[len(arena)-size:]
		}
		batch = append(batch, Datagram{Data: data, Addr: group})
	}
	return batch
}

func TestBatchesKeepTheirBoundariesWithAndWithoutOffload(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		for _, plainSender := range []bool{false, true} {
			t.Run(fmt.Sprint("plain sender ", plainSender), func(t *testing.T) {
				sender := open(t, UDPConfig{NoOffload: plainSender}, group)
				receivers := []*socket{open(t, UDPConfig{}, group), open(t, UDPConfig{NoOffload: true}, group)}
				sender.must(sender.Send(mixed()))
				for _, r := range receivers {
					r.expect(mixed())
				}
				if sender.outlet.writer.offload == plainSender || len(sender.received) > 0 {
					t.Errorf("offload is %v, and the sender heard itself %d times", sender.outlet.writer.offload, len(sender.received))
				}
			})
		}
	})
}

func TestAProcessThatStartsBesideABusyOneHearsItAndIsHeard(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		// Unlike loopback, this interface gives a datagram back only by looping it.
		if output, err := exec.Command("sh", "-ec", `ip link add near type veth peer name far
			ip addr add 10.77.0.1/24 dev near
			ip link set near up
			ip link set far up`).CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, output)
		}
		cfg, hello := UDPConfig{Interface: "near"}, []Datagram{{Data: []byte("hello"), Addr: group}}
		busy := open(t, cfg, group)
		for tries := 0; busy.outlet.looping; tries++ {
			if busy.must(busy.Send(hello)); tries == 1000 {
				t.Fatal("a process alone on its host keeps looping datagrams back")
			}
		}
		late := open(t, cfg, group)
		late.must(late.Send(hello))
		busy.expect(hello)
		for range 3 {
			busy.must(busy.Send(mixed()))
			late.expect(mixed())
		}
	})
}

func TestFieldOffloadRefused(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		receiver := open(t, UDPConfig{}, group)
		for _, errno := range []unix.Errno{unix.EIO, unix.EMSGSIZE, 0} {
			sender := open(t, UDPConfig{})
			if w, send := sender.outlet.writer, sender.outlet.writer.send; errno != 0 {
				w.send = func(messages []mmsghdr) (int, unix.Errno) {
					if messages[0].Controllen > 0 {
						return 0, errno
					}
					return send(messages[:1])
				}
			} else {
				// Without checksums, the kernel itself refuses with EINVAL.
				sender.must(unix.SetsockoptInt(sender.outlet.fd, unix.SOL_SOCKET, unix.SO_NO_CHECK, 1))
			}
			for range 2 {
				sender.must(sender.Send(mixed()))
				receiver.expect(mixed())
			}
			if len(sender.warnings) != 1 || !strings.Contains(sender.warnings[0], "offload is now off") {
				t.Errorf("after %v the log is %q", errno, sender.warnings)
			}
		}
	})
}

func TestFieldSmallSocketBuffer(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		const wanted = 1 << 29
		s := open(t, UDPConfig{SocketBuffer: wanted}, group)
		granted := s.Limits().Buffer
		for _, part := range []string{strconv.Itoa(wanted), "granted " + strconv.Itoa(granted), "net.core.rmem_max"} {
			if granted >= wanted || len(s.warnings) != 1 || !strings.Contains(s.warnings[0], part) {
				t.Errorf("granted %d; want one warning with %q, got %q", granted, part, s.warnings)
			}
		}
	})
}

func TestFieldOnePortTwoAddresses(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		other := netip.AddrPortFrom(group.Addr().Next(), group.Port())
		unicast := netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), group.Port())
		a, b := open(t, UDPConfig{}, group), open(t, UDPConfig{}, other)
		batch := []Datagram{{Data: []byte("u"), Addr: unicast}, {Data: []byte("b"), Addr: other}, {Data: []byte("a"), Addr: group}, {Data: []byte("b"), Addr: other}}
		a.must(open(t, UDPConfig{}).Send(batch))
		a.expect(batch[2:3])
		b.expect([]Datagram{batch[1], batch[3]})
	})
}

func TestAProbeIsAnsweredOrRefused(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		a, b := open(t, UDPConfig{}), open(t, UDPConfig{})
		probe := []Datagram{{Data: []byte("there?"), Addr: b.local, Probe: true}}
		a.must(a.Send(probe))
		b.must(b.Send([]Datagram{{Data: []byte("here"), Addr: b.next().Addr}}))
		if d := a.next(); string(d.Data) != "here" || d.Addr != b.local {
			t.Errorf("the answer is %+v", d)
		}
		a.must(errors.Join(b.Close(), a.Send(probe)))
		if d := a.next(); !errors.Is(d.Err, ErrRefused) || d.Addr != b.local {
			t.Errorf("after closing, the answer is %+v", d)
		}
	})
}

func TestOpeningSaysWhatIsWrong(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		for want, cfg := range map[string]UDPConfig{
			`no interface "eth9"; this host has ["lo"`: {Interface: "eth9"},
			"MTU is 100":        {MTU: 100},
			"TTL is 300":        {TTL: 300},
			"SocketBuffer is 1": {SocketBuffer: 1},
		} {
			if _, err := OpenUDP(cfg); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %s", err, want)
			}
		}
		if ttl, err := unix.GetsockoptInt(open(t, UDPConfig{TTL: 9}).outlet.fd, unix.IPPROTO_IP, unix.IP_MULTICAST_TTL); ttl != 0 || err != nil {
			t.Errorf("the TTL on loopback is %d (%v)", ttl, err)
		}
	})
}

func TestSendingAndReceivingDoNotAllocate(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		sender, batch, arrived := open(t, UDPConfig{}), mixed(), make(chan int, 1000)
		receiver, err := OpenUDP(UDPConfig{})
		sender.must(err)
		defer func() { sender.must(receiver.Close()) }()
		receiver.Start(func(batch []Datagram) { arrived <- len(batch) })
		sender.must(receiver.Subscribe(group))
		if n := testing.AllocsPerRun(100, func() {
			sender.must(sender.Send(batch))
			for missing := len(batch); missing > 0; {
				missing -= <-arrived
			}
		}); n > 0 {
			t.Errorf("%v allocations for a batch", n)
		}
	})
}
