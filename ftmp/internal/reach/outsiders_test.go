package reach

import (
	"net/netip"
	"testing"
	"time"
)

func TestTheOldestOutsidersMakeRoomForNewOnes(t *testing.T) {
	o := NewOutsiders(Timing{Heartbeat: time.Millisecond, Timeout: time.Second})
	for port := range uint16(2 * maxOutsiders) {
		o.Learn(0, netip.AddrPortFrom(netip.IPv6Loopback(), 1+port), true)
	}
	if len(o.known) != maxOutsiders || o.known[0].addr.Port() != maxOutsiders+1 {
		t.Errorf("%d are known, the oldest at %v", len(o.known), o.known[0].addr)
	}
}
