package ftmp_test

import (
	"context"
	"fmt"
	"net/netip"
	"os/exec"
	"sync"
	"testing"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/dev/netns/netnstest"
	"github.com/goftmp/go-ftmp/transport"
)

func TestPeersThatDoNotAnswerARPExpelNobody(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		// The kernel holds datagrams for an absent neighbour for longer than the group's timeout.
		if output, err := exec.Command("sh", "-ec", `ip link add near type veth peer name far
			ip addr add 10.77.0.1/24 dev near
			ip link set near up
			ip link set far up
			echo 10 > /proc/sys/net/ipv4/neigh/near/mcast_solicit`).CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, output)
		}
		var absent []string
		for i := range 60 {
			absent = append(absent, fmt.Sprintf("10.77.0.%d:7084", 100+i))
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		const messages = 400
		founders := []ftmp.ProcessorID{1, 2, 3}
		var members sync.WaitGroup
		defer members.Wait()
		for _, id := range founders {
			address := netip.AddrPortFrom(netip.MustParseAddr("10.77.0.1"), 7000+uint16(id))
			udp, err := transport.OpenUDP(transport.UDPConfig{Listen: address, SocketBuffer: 212_992})
			if err != nil {
				t.Fatal(err)
			}
			cfg := ftmp.Config{ID: id, Transport: udp, Advertise: address, Peers: []string{"10.77.0.1:7001"}}
			if id == 3 {
				cfg.Peers = append(absent, cfg.Peers...)
			}
			node, err := ftmp.Start(cfg)
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { _ = node.Close() })
			members.Go(func() {
				group, err := node.Join(ctx, ftmp.GroupConfig{Name: "g", Founders: founders, Timeout: 2 * time.Second})
				if err != nil {
					t.Error(err)
					return
				}
				// While it waits to join another group, this member keeps asking every peer.
				for i := 0; id == 3 && i < 4; i++ {
					if _, err := node.StartJoin(ftmp.GroupConfig{Name: fmt.Sprint("absent ", i)}); err != nil {
						t.Error(err)
					}
				}
				members.Go(func() {
					for i := 0; i < messages && group.Send(ctx, make([]byte, 5000)) == nil; i++ {
						time.Sleep(10 * time.Millisecond)
					}
				})
				delivered := 0
				for e, err := range group.Events(ctx) {
					if err != nil || e.Kind != ftmp.EventMessage && (e.Kind != ftmp.EventView || e.View.Number != 1) {
						t.Errorf("after %d messages, member %d sees %v (%v)", delivered, id, e.Kind, err)
						cancel()
						return
					}
					if delivered++; delivered > len(founders)*messages {
						return
					}
				}
			})
		}
	})
}
