package transport

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"
)

const (
	watchEvery = 500 * time.Millisecond
	// watchPatience is how many looks in a row must find a fault before it is
	// reported. An interface that is being set up passes through several.
	watchPatience = 3
)

// watch looks at the interface until the transport is closed. Sockets are bound
// to an address and an interface, and outlive both without a sign.
func (m *UDP) watch() {
	ticker := time.NewTicker(watchEvery)
	defer ticker.Stop()
	looks, reported := 0, ""
	for {
		select {
		case <-m.done:
			return
		case <-ticker.C:
		}
		switch fault := m.inspect(); {
		case fault != "":
			if looks++; looks >= watchPatience && fault != reported {
				reported = fault
				m.warn(fault)
			}
		case reported != "":
			m.warn(fmt.Sprintf("interface %s works again", m.iface.Name))
			fallthrough
		default:
			looks, reported = 0, ""
		}
	}
}

// warn keeps calls of Warn from overlapping with those that Send makes.
func (m *UDP) warn(message string) {
	m.sending.Lock()
	defer m.sending.Unlock()
	m.cfg.Warn(message)
}

// inspect mends what it can, and returns what is still wrong and its remedy.
func (m *UDP) inspect() (fault string) {
	all, err := net.Interfaces()
	if err != nil {
		return "" // that says nothing about the interface
	}
	name, own := m.iface.Name, m.local.Addr()
	i := slices.IndexFunc(all, func(iface net.Interface) bool { return iface.Name == name })
	if i < 0 {
		return fmt.Sprintf("interface %s is gone; bring it back, or restart with another", name)
	}
	iface := &all[i]
	switch addrs := addressesOf(iface, m.cfg.IPv6); {
	case iface.Flags&net.FlagUp == 0:
		return fmt.Sprintf("interface %s is down; bring it up, or restart with another", name)
	case iface.Flags&net.FlagRunning == 0:
		return fmt.Sprintf("interface %s has no link; check its cable and what is at the other end", name)
	case m.cfg.Listen.IsValid():
		// The others know this address from the view, so the transport cannot take another.
		if own.Is6() && own.IsLinkLocalUnicast() && iface.Index != m.iface.Index {
			return fmt.Sprintf("interface %s was made anew, and the socket at %v belongs to the old one; restart", name, own)
		}
		hasOwn := func(other net.Interface) bool { return slices.Contains(addressesOf(&other, m.cfg.IPv6), own) }
		if !slices.Contains(addrs, own) && !slices.ContainsFunc(all, hasOwn) {
			return fmt.Sprintf("%v is no longer an address of this host, so the others cannot reach it; restore the address, or restart with the new one", own)
		}
	case len(addrs) == 0:
		return fmt.Sprintf("interface %s has no %s address; give it one", name, ipVersion(m.cfg.IPv6))
	// A link-local address comes first when an interface comes up, and crosses no router.
	case iface.Index != m.iface.Index || !slices.Contains(addrs, own) || own.IsLinkLocalUnicast() && !addrs[0].IsLinkLocalUnicast():
		switch err := m.move(iface, addrs[0]); {
		case err == nil:
			m.warn(fmt.Sprintf("interface %s has changed, so datagrams now leave from %v", name, m.local))
		case !errors.Is(err, net.ErrClosed):
			return fmt.Sprintf("interface %s has changed, and its address %v cannot be used (%v); check that no other host has it", name, addrs[0], err)
		}
	default:
		if err := m.renewGroups(iface); err != nil {
			return fmt.Sprintf("interface %s has lost a multicast group, and cannot join it again (%v); restart", name, err)
		}
	}
	return ""
}

// renewGroups joins again the groups that the interface has lost. One that is
// made anew, or visits another namespace, may come back under its old index without them.
func (m *UDP) renewGroups(iface *net.Interface) (err error) {
	all, _ := iface.MulticastAddrs() // then nothing is known
	joined := map[netip.Addr]bool{}
	for _, a := range all {
		if addr, err := netip.ParseAddr(a.String()); err == nil && addr.Is6() == m.cfg.IPv6 {
			joined[addr] = true
		}
	}
	if len(joined) == 0 {
		return nil // a true list has at least the group of all hosts
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for group, r := range m.groups {
		// For one that was subscribed since the list was read, this is needless but harmless.
		if !joined[group.Addr().WithZone("")] {
			err = errors.Join(err, r.rejoin(iface, group.Addr()))
		}
	}
	return err
}

// move replaces the sockets of a multicast transport. The others learn the new address from what it sends.
func (m *UDP) move(iface *net.Interface, addr netip.Addr) error {
	m.sending.Lock()
	defer m.sending.Unlock()
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return net.ErrClosed
	}
	old := m.sockets
	next, _, err := m.openSockets(iface, addr)
	if err != nil {
		return err
	}
	for group := range old.groups {
		if err := m.listen(next, group); err != nil {
			return errors.Join(err, next.close())
		}
	}
	m.sockets = next
	m.running.Go(func() { next.inlet.run(m.receive) })
	for _, r := range next.groups {
		m.readGroup(r)
	}
	_ = old.close() // the new sockets work whatever becomes of these
	return nil
}
