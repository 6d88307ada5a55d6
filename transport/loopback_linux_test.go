package transport

import (
	"net/netip"
	"strings"
	"testing"
)

func TestATransportHearsOnlyItsOwnInterface(t *testing.T) {
	onLink(t, func(t *testing.T) {
		shell(t, `ip link add other type veth peer name end
			ip link set end up; ip link set other up
			ip addr add 10.78.0.1/24 dev other; ip addr add fd78::1/64 dev other nodad
			ip -6 route add local ff00::/8 dev lo table local`)
		for _, group := range []netip.AddrPort{group, at("[ff15::7]:7000"), at("[ff12::7]:7000")} {
			on := func(name string) *socket {
				return open(t, UDPConfig{Interface: name, IPv6: group.Addr().Is6(), AlwaysLoop: true}, group)
			}
			names := []string{"near", "lo", "other"}
			listeners := []*socket{on(names[0]), on(names[1]), on(names[2])}
			for _, round := range []string{"first", "last"} {
				for _, name := range names {
					sender := on(name)
					eventually(t, name+" can send", func() bool {
						return sender.Send([]Datagram{{Data: []byte(round + " on " + name), Addr: group}}) == nil
					})
				}
			}
			for i, name := range names {
				for heard := ""; heard != "last on "+name; {
					if heard = string(listeners[i].next().Data); !strings.HasSuffix(heard, name) {
						t.Fatalf("at %v, %s hears %q", group, name, heard)
					}
				}
			}
		}
	})
}
