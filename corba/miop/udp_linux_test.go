package miop

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/goftmp/go-ftmp/internal/dev/netns/netnstest"
)

// TAO sends packets of nearly 64 KB, which IP cuts into fragments.
func TestPacketsOfAnySizeArrive(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		group, err := ParseGroup("corbaloc:miop:1.0@1.0-shop-7/239.1.2.3:5000")
		if err != nil {
			t.Fatal(err)
		}
		for _, reliable := range []*ReMIOP{nil, {}} {
			receiver, err := Open(Config{Group: group, Reliable: reliable})
			if err != nil {
				t.Fatal(err)
			}
			sender, err := net.DialUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}, net.UDPAddrFromAddrPort(group.Address))
			if err != nil {
				t.Fatal(err)
			}
			ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
			for i, size := range []int{100, 9100, 30_000, 65_000} {
				p := packet{flags: flagLast, count: 1, id: fmt.Appendf(nil, "%012d", i), data: bytes.Repeat([]byte{'x'}, size)}
				if _, err := sender.Write(p.bytes()); err != nil {
					t.Fatal(err)
				}
				if got, err := receiver.Receive(ctx); !bytes.Equal(got, p.data) {
					t.Fatalf("%d of %d bytes arrive: %v", len(got), size, err)
				}
			}
			if err := errors.Join(sender.Close(), receiver.Close(ctx)); err != nil {
				t.Error(err)
			}
			cancel()
		}
	})
}
