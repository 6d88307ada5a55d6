package transport

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
)

// findInterface returns the interface that a configuration means, and its
// address. That is unspecified if it listens on all, and several might be meant.
func findInterface(cfg *UDPConfig) (*net.Interface, netip.Addr, error) {
	all, err := net.Interfaces()
	if err != nil {
		return nil, netip.Addr{}, fmt.Errorf("listing network interfaces: %w", err)
	}
	listen := cfg.Listen.Addr().WithZone("")
	specific := listen.IsValid() && !listen.IsUnspecified()
	var names []string
	var loopback *net.Interface
	var found []*net.Interface
	for i := range all {
		iface := &all[i]
		addrs := addressesOf(iface, cfg.IPv6)
		if names = append(names, iface.Name); iface.Flags&net.FlagLoopback != 0 && loopback == nil {
			loopback = iface
		}
		switch {
		case cfg.Interface != "" && iface.Name != cfg.Interface:
		case cfg.Interface != "", specific && slices.Contains(addrs, listen):
			found = append(found, iface)
		case listen.IsUnspecified() && iface.Flags&net.FlagUp != 0 && len(addrs) > 0 && addrs[0].IsGlobalUnicast():
			found = append(found, iface)
		}
	}
	switch {
	case len(found) > 0:
	case cfg.Interface != "" || loopback == nil:
		return nil, netip.Addr{}, fmt.Errorf("there is no interface %q; this host has %q", cfg.Interface, names)
	case specific && !listen.IsLoopback():
		return nil, netip.Addr{}, fmt.Errorf("%w: %v is not an address of this host; listen on one that is, and advertise the other", ErrConfig, listen)
	default:
		found = append(found, loopback)
	}
	switch iface, addrs := found[0], addressesOf(found[0], cfg.IPv6); {
	case iface.Flags&net.FlagUp == 0:
		return nil, netip.Addr{}, fmt.Errorf("interface %s is down", iface.Name)
	case specific && iface.Flags&net.FlagLoopback != 0 && !listen.IsLoopback() && cfg.Interface != "":
		return nil, netip.Addr{}, fmt.Errorf("%w: %v is not an address of %s", ErrConfig, listen, iface.Name)
	case specific || len(found) > 1:
		return iface, listen, nil
	case len(addrs) == 0 && cfg.IPv6:
		return nil, netip.Addr{}, fmt.Errorf("interface %s has no IPv6 address", iface.Name)
	case len(addrs) == 0:
		return nil, netip.Addr{}, fmt.Errorf("interface %s has no IPv4 address", iface.Name)
	default:
		return iface, addrs[0], nil
	}
}

// addressesOf returns an interface's addresses of one version, the link-local ones last.
func addressesOf(iface *net.Interface, ipv6 bool) (addrs []netip.Addr) {
	all, _ := iface.Addrs() // then it has none that we can use
	var local []netip.Addr
	for _, a := range all {
		switch prefix, err := netip.ParsePrefix(a.String()); {
		case err != nil || prefix.Addr().Is6() != ipv6:
		case prefix.Addr().IsLinkLocalUnicast():
			local = append(local, prefix.Addr())
		default:
			addrs = append(addrs, prefix.Addr())
		}
	}
	return append(addrs, local...)
}
