package transport

import (
	"fmt"
	"net"
	"net/netip"
)

// findInterface returns the named interface, or loopback, and its IPv4 address.
func findInterface(name string) (*net.Interface, netip.Addr, error) {
	all, err := net.Interfaces()
	if err != nil {
		return nil, netip.Addr{}, fmt.Errorf("listing network interfaces: %w", err)
	}
	var names []string
	for i := range all {
		iface := &all[i]
		if iface.Name == name || name == "" && iface.Flags&net.FlagLoopback != 0 {
			addr, err := addressOf(iface)
			return iface, addr, err
		}
		names = append(names, iface.Name)
	}
	return nil, netip.Addr{}, fmt.Errorf("there is no interface %q; this host has %q", name, names)
}

func addressOf(iface *net.Interface) (netip.Addr, error) {
	if iface.Flags&net.FlagUp == 0 {
		return netip.Addr{}, fmt.Errorf("interface %s is down", iface.Name)
	}
	addrs, err := iface.Addrs()
	if err != nil {
		return netip.Addr{}, fmt.Errorf("listing the addresses of %s: %w", iface.Name, err)
	}
	for _, a := range addrs {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil && prefix.Addr().Is4() {
			return prefix.Addr(), nil
		}
	}
	return netip.Addr{}, fmt.Errorf("interface %s has no IPv4 address", iface.Name)
}
