package transport

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
)

// obeyZone makes the zone of Listen, which is a name or an index, the Interface.
func obeyZone(cfg *UDPConfig) error {
	zone := cfg.Listen.Addr().Zone()
	if index, err := strconv.Atoi(zone); err == nil {
		if iface, err := net.InterfaceByIndex(index); err == nil {
			zone = iface.Name
		}
	}
	if cfg.Interface = cmp.Or(cfg.Interface, zone); zone != "" && zone != cfg.Interface {
		return fmt.Errorf("%w: the zone of %v is not the interface %s", ErrConfig, cfg.Listen, cfg.Interface)
	}
	return nil
}

// findInterface returns the interface that a configuration means, and its
// address. That is unspecified if it listens on all, and several might be meant.
func findInterface(cfg *UDPConfig) (*net.Interface, netip.Addr, error) {
	all, err := net.Interfaces()
	if err != nil {
		return nil, netip.Addr{}, fmt.Errorf("listing network interfaces: %w", err)
	}
	listen := cfg.Listen.Addr()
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
	case len(addrs) == 0:
		return nil, netip.Addr{}, fmt.Errorf("interface %s has no %s address", iface.Name, ipVersion(cfg.IPv6))
	case !listen.IsValid() && slices.ContainsFunc(addrs, netip.Addr.IsLoopback):
		// Other hosts can send to any other address that the loopback interface has.
		return iface, addrs[slices.IndexFunc(addrs, netip.Addr.IsLoopback)], nil
	default:
		return iface, addrs[0], nil
	}
}

func ipVersion(ipv6 bool) string {
	if ipv6 {
		return "IPv6"
	}
	return "IPv4"
}

// flaw is a reason to prefer another address. A greater one weighs more.
type flaw int

const (
	tentative  flaw = iota + 1 // not usable until the host has made sure that it is unique
	temporary                  // a privacy address, which is replaced about daily
	deprecated                 // about to be removed
	linkLocal
	duplicate // another host has it
)

// addressesOf returns an interface's addresses of one version, the best first.
func addressesOf(iface *net.Interface, ipv6 bool) (addrs []netip.Addr) {
	all, _ := iface.Addrs() // then it has none that we can use
	for _, a := range all {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil && prefix.Addr().Is6() == ipv6 {
			addrs = append(addrs, prefix.Addr())
		}
	}
	var known map[netip.Addr]flaw
	if ipv6 && len(addrs) > 1 {
		known = addressFlaws(iface)
	}
	worst := func(addr netip.Addr) flaw {
		if addr.IsLinkLocalUnicast() {
			return max(linkLocal, known[addr])
		}
		return known[addr]
	}
	slices.SortStableFunc(addrs, func(a, b netip.Addr) int { return cmp.Compare(worst(a), worst(b)) })
	return addrs
}
