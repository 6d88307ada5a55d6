package transport

import (
	"errors"
	"net"
	"strconv"
	"strings"
	"testing"
)

func TestAStableAddressIsPreferred(t *testing.T) {
	onLink(t, func(t *testing.T) {
		shell(t, `cd /proc/sys/net/ipv6/conf/near; echo 2 > use_tempaddr; echo 0 > accept_dad
			ip addr del fd77::1/64 dev near
			ip addr add fd77::1/64 dev near nodad mngtmpaddr
			ip addr add fd78::1/64 dev near nodad preferred_lft 0
			ip addr add fd79::1/128 dev lo`)
		eventually(t, "there is a temporary address", func() bool { return shell(t, "ip addr show dev near temporary -tentative") != "" })
		all := open(t, UDPConfig{Interface: "near", Listen: at("[::]:0")})
		for want, s := range map[string][]*socket{
			"fd77::1": {open(t, UDPConfig{Interface: "near", IPv6: true}), all},
			"::1":     {open(t, UDPConfig{IPv6: true})},
		} {
			for _, s := range s {
				if got := s.Addr().Addr().String(); got != want {
					t.Errorf("it takes %s, not %s", got, want)
				}
			}
		}
	})
}

func TestTheZoneOfListenIsObeyed(t *testing.T) {
	onLink(t, func(t *testing.T) {
		shell(t, "ip addr add fe80::1/64 dev near nodad; ip addr add fe80::1/64 dev far nodad")
		for _, name := range []string{"near", "far"} {
			iface, err := net.InterfaceByName(name)
			if err != nil {
				t.Fatal(err)
			}
			for _, zone := range []string{name, strconv.Itoa(iface.Index)} {
				s := listening(t, "[fe80::1%"+zone+"]:0")
				if bound := shell(t, "ss -Hunl sport = :"+strconv.Itoa(int(s.Addr().Port()))); !strings.Contains(bound, "%"+name) {
					t.Errorf("with the zone %s, the socket is %s", zone, bound)
				}
			}
		}
		if _, err := OpenUDP(UDPConfig{Listen: at("[fe80::1%near]:0"), Interface: "far"}); !errors.Is(err, ErrConfig) {
			t.Errorf("with a zone and another interface: %v", err)
		}
		if _, err := OpenUDP(UDPConfig{Listen: at("[fe80::1%eth9]:0")}); err == nil || !strings.Contains(err.Error(), `no interface "eth9"`) {
			t.Errorf("with an unknown zone: %v", err)
		}
	}, "ss")
}
