package transport

import (
	"fmt"
	"strings"
	"testing"
)

func TestNeighboursThatDoNotAnswerLeaveRoomForTheLiving(t *testing.T) {
	onLink(t, func(t *testing.T) {
		// The kernel then holds datagrams for an absent neighbour for longer than the test lasts.
		shell(t, `echo 1000 > /proc/sys/net/ipv4/neigh/near/mcast_solicit
			echo 1000 > /proc/sys/net/ipv6/neigh/near/mcast_solicit
			ip route add 10.88.0.0/16 via 10.77.0.254`)
		for _, c := range []struct{ own, absent string }{
			{"10.77.0.1:0", "10.77.0.%d:7000"},
			{"10.77.0.1:0", "10.88.0.%d:7000"}, // behind an absent router
			{"[fd77::1]:0", "[fd77::%d]:7000"},
		} {
			sender, said := openWatched(t, UDPConfig{Listen: at(c.own)})
			live := listening(t, c.own)
			watchdog := closeIfStuck(sender)
			eventually(t, "the cause is named", func() bool {
				var batch []Datagram
				for i := range 60 {
					batch = append(batch, burst(at(fmt.Sprintf(c.absent, 100+i)), 1+i%2*20, 1400)...)
				}
				good := burst(live.Addr(), 5, 1400)
				live.must(sender.Send(append(batch, good...)))
				live.expect(good)
				return said.has("does not answer ARP")
			})
			watchdog.Stop()
		}
		// A neighbour whose datagrams are dropped must still be asked for, or it could never be found.
		if table := shell(t, "ip neigh show dev near"); !strings.Contains(table, "10.77.0.159 ") || !strings.Contains(table, "fd77::159 ") {
			t.Errorf("the neighbours are\n%s", table)
		}
	})
}

func TestASlowDeviceHoldsTheSenderBackAndAStuckOneDoesNot(t *testing.T) {
	onLink(t, func(t *testing.T) {
		shell(t, `ip neigh add 10.77.0.2 lladdr 02:00:00:00:00:02 dev near
			tc qdisc add dev near root tbf rate 50mbit burst 5000 limit 10000000`)
		sender, _ := openWatched(t, UDPConfig{Listen: at("10.77.0.1:0"), NoOffload: true})
		defer closeIfStuck(sender).Stop()
		for range 50 {
			if err := sender.Send(burst(at("10.77.0.2:7000"), 20, 1400)); err != nil {
				t.Fatal(err)
			}
		}
		eventually(t, "every datagram has left", func() bool {
			return strings.Contains(shell(t, "tc -s qdisc show dev near"), "backlog 0b")
		})
		var bytes, packets int
		_, statistics, _ := strings.Cut(shell(t, "tc -s qdisc show dev near"), "Sent ")
		if _, err := fmt.Sscanf(statistics, "%d bytes %d", &bytes, &packets); err != nil || packets < 1000 {
			t.Errorf("of 1000 datagrams, the device sent %s", statistics)
		}

		shell(t, "tc qdisc change dev near root tbf rate 8bit burst 5000 limit 10000000")
		if err := sender.Send(burst(at("10.77.0.2:7000"), 1000, 1400)); err == nil || !strings.Contains(err.Error(), "send buffer") {
			t.Errorf("sending to a stuck device: %v", err)
		}

		// What a short queue drops is ordinary loss.
		shell(t, "tc qdisc replace dev near root pfifo limit 0")
		if err := sender.Send(burst(at("10.77.0.2:7000"), 10, 1400)); err != nil {
			t.Error(err)
		}
	}, "tc")
}
