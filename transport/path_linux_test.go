package transport

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestANarrowPathIsNamedAndLeavesOffloadOn(t *testing.T) {
	onLink(t, func(t *testing.T) {
		// To the sender, such a route is what an ICMP "fragmentation needed" leaves behind.
		shell(t, `ip route add 10.77.0.2 dev near mtu 1400; ip route add fd77::2 dev near mtu 1400`)
		for own, narrow := range map[string]string{"10.77.0.1:0": "10.77.0.2:7000", "[fd77::1]:0": "[fd77::2]:7000"} {
			sender, live := listening(t, own), listening(t, own)
			good := burst(live.Addr(), 10, 1440)
			err := sender.Send(slices.Concat(burst(at(narrow), 10, 1440), good))
			if live.expect(good); !errors.Is(err, unix.EMSGSIZE) || !strings.Contains(err.Error(), "MTU") {
				t.Errorf("the error is %v", err)
			}
			if awaitIdle(sender); !sender.outlet.writer.offload || len(sender.warnings)+len(sender.received) > 0 {
				t.Errorf("offload is %v, after %q and %d datagrams", sender.outlet.writer.offload, sender.warnings, len(sender.received))
			}
		}
	})
}
