package transport

import (
	"net/netip"
	"slices"
	"testing"
)

func TestThePortableFilterPassesOnlyLoopback(t *testing.T) {
	var heard []string
	receive := onlyLoopback(func(batch []Datagram) {
		if len(batch) == 0 {
			t.Error("an empty batch is passed on")
		}
		for _, d := range batch {
			heard = append(heard, d.Addr.String())
		}
	})
	for _, sources := range [][]string{
		{"10.0.0.1:1", "127.0.0.1:2", "[fe80::1]:3", "[::1]:4", "0.0.0.0:5", "127.8.9.10:6"},
		{"[fd77::2]:7", "[::ffff:10.0.0.1]:8"},
	} {
		var batch []Datagram
		for _, source := range sources {
			batch = append(batch, Datagram{Addr: netip.MustParseAddrPort(source)})
		}
		receive(batch)
	}
	if want := []string{"127.0.0.1:2", "[::1]:4", "127.8.9.10:6"}; !slices.Equal(heard, want) {
		t.Errorf("it passes %q, want %q", heard, want)
	}
}
