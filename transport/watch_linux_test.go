package transport

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
)

func TestAMulticastTransportFollowsItsInterface(t *testing.T) {
	onLink(t, func(t *testing.T) {
		type pair struct {
			a, b  *socket
			group netip.AddrPort
		}
		var pairs []pair
		for _, group := range []netip.AddrPort{group, at("[ff15::7]:7000")} {
			cfg := UDPConfig{Interface: "near", IPv6: group.Addr().Is6(), AlwaysLoop: true}
			pairs = append(pairs, pair{open(t, cfg, group), open(t, cfg, group), group})
		}
		for i, c := range []struct {
			change string
			want   [2]string
		}{
			{"ip addr flush dev near; ip addr add 10.77.0.11/24 dev near; ip addr add fd77::11/64 dev near nodad", [2]string{"10.77.0.11", "fd77::11"}},
			{"ip link set near down; ip link set near up; ip addr add fe80::12/64 dev near nodad", [2]string{"10.77.0.11", "fe80::12"}},
			{"ip addr add fd77::12/64 dev near nodad", [2]string{"10.77.0.11", "fd77::12"}},
			{"ip link del near\n" + makeLink, [2]string{"10.77.0.1", "fd77::1"}},
			{"ip link del near\n" + makeLink, [2]string{"10.77.0.1", "fd77::1"}},
		} {
			shell(t, c.change)
			for k, p := range pairs {
				eventually(t, "a multicast comes from "+c.want[k], func() bool {
					_ = p.a.Send([]Datagram{{Data: []byte{byte(i)}, Addr: p.group}}) // it fails until the transport has moved
					for len(p.b.received) > 0 {
						if d := p.b.next(); d.Data[0] == byte(i) && d.Addr == p.a.Addr() && d.Addr.Addr().String() == c.want[k] {
							return true
						}
					}
					for len(p.a.received) > 0 {
						p.a.next()
					}
					return false
				})
			}
		}
	})
}

// An interface keeps its index when it visits another namespace, and loses its groups.
func TestAnInterfaceThatReturnsUnderItsOldIndexIsListenedToAgain(t *testing.T) {
	onLink(t, func(t *testing.T) {
		near, err := net.InterfaceByName("near")
		if err != nil {
			t.Fatal(err)
		}
		sockets := map[netip.AddrPort][2]*socket{}
		for _, group := range []netip.AddrPort{group, at("[ff15::7]:7000")} {
			cfg := UDPConfig{Interface: "near", IPv6: group.Addr().Is6(), AlwaysLoop: true}
			sockets[group] = [2]*socket{open(t, cfg, group), open(t, cfg, group)}
		}
		sameIndex := strings.Replace(makeLink, "add near", fmt.Sprint("add near index ", near.Index), 1)
		otherAddress := strings.NewReplacer(".1/", ".2/", ":1/", ":2/").Replace(sameIndex)
		for i, link := range []string{sameIndex, otherAddress} {
			shell(t, "ip link del near\n"+link)
			for group, pair := range sockets {
				eventually(t, fmt.Sprint(group, " is heard"), func() (heard bool) {
					_ = pair[0].Send([]Datagram{{Data: []byte{byte(i)}, Addr: group}}) // it fails until the transport has moved
					for len(pair[0].received) > 0 {
						pair[0].next()
					}
					for len(pair[1].received) > 0 {
						heard = pair[1].next().Data[0] == byte(i) || heard
					}
					return heard
				})
			}
		}
	})
}

func TestWhatTheTransportCannotMendIsNamed(t *testing.T) {
	onLink(t, func(t *testing.T) {
		_, multicast := openWatched(t, UDPConfig{Interface: "near"})
		_, unicast := openWatched(t, UDPConfig{Listen: at("10.77.0.1:0")})
		shell(t, "ip addr del 10.77.0.1/24 dev near")
		multicast.await(t, "interface near has no IPv4 address; ")
		unicast.await(t, "10.77.0.1 is no longer an address of this host, so the others cannot reach it; ")
		shell(t, "ip link set near down")
		multicast.await(t, "interface near is down; ")
		shell(t, "ip link set near up; ip addr add 10.77.0.1/24 dev near")
		multicast.await(t, "interface near works again")
		unicast.await(t, "interface near works again")
	})
}
