package ftmp

import (
	"net/netip"
	"slices"
	"time"

	"github.com/goftmp/go-ftmp/wire"
)

// Without multicast, a member sends to the addresses in its view. But joiners,
// and members that were voted out, learn of a group by overhearing it. So each
// member also keeps the addresses of such outsiders, and lets them hear its
// membership messages and some of its heartbeats.

const (
	maxOutsiders = 2 * MaxMembers
	// An outsider is sent everything for attentive timeouts after it was heard,
	// and four heartbeats a timeout until forgetAfter. A voter is not forgotten:
	// should it return as a sole founder, it must hear that the group lives.
	attentive   = 2
	forgetAfter = 600
	// maxGossip is how many addresses a founder passes on.
	maxGossip = 8
)

type outsiders struct {
	known                         []outsider // the one last learnt of last
	beaconAt, farBeaconAt, showAt time.Duration
}

type outsider struct {
	addr              netip.AddrPort
	heardUntil, until time.Duration
}

func (p *Processor) unicast() bool { return p.cfg.Address.IsValid() }

// SetPeers gives a processor that has an Address the others that it asks first.
func (p *Processor) SetPeers(peers []netip.AddrPort) { p.peers = slices.Clone(peers) }

// learn notes an address, which has been heard from or only named.
func (p *Participant) learn(now time.Duration, addr netip.AddrPort, heard bool) {
	o, entry := &p.outsiders, outsider{addr: addr}
	if !addr.IsValid() || addr.Addr().IsMulticast() {
		return
	}
	if i := slices.IndexFunc(o.known, func(known outsider) bool { return known.addr == addr }); i >= 0 {
		entry = o.known[i]
		o.known = slices.Delete(o.known, i, i+1)
	} else if len(o.known) == maxOutsiders {
		o.known = slices.Delete(o.known, 0, 1)
	}
	if entry.until = max(entry.until, now+forgetAfter*p.cfg.Timeout); heard {
		entry.heardUntil = now + attentive*p.cfg.Timeout
	}
	o.known = append(o.known, entry)
}

// remember notes the members of a view that has ended.
func (p *Participant) remember(now time.Duration, members []wire.Member) {
	for _, m := range members {
		if p.learn(now, m.Address, true); m.Voter && m.Address.IsValid() {
			p.outsiders.known[len(p.outsiders.known)-1].until = never
		}
	}
}

// showLife answers a joiner that we cannot understand, so that it can say why it
// cannot understand us, and founds no second group.
func (p *Participant) showLife(now time.Duration, to netip.AddrPort) {
	if o := &p.outsiders; p.processor.unicast() && p.epoch != nil && to.IsValid() && now >= o.showAt {
		o.showAt = now + p.cfg.Heartbeat/2
		p.unicast(to, wire.Echo)
	}
}

// overhear learns what it can from a message that is not of the present view.
func (p *Participant) overhear(now time.Duration, msg *wire.Message, from netip.AddrPort) {
	var named []netip.AddrPort
	switch body := msg.Body.(type) {
	case *wire.Join:
		from, named = body.Address, body.Peers
	case *wire.Welcome:
		named = body.Addresses
	case *wire.Regular:
		return // it may have been relayed
	}
	p.learn(now, from, true)
	for _, addr := range named {
		if p.epoch == nil {
			p.learn(now, addr, false)
		}
	}
}

// outside returns the outsiders that are listening or, with all, every address
// that we know of beyond the view.
func (p *Participant) outside(now time.Duration, all bool) (addrs []netip.AddrPort) {
	add := func(addr netip.AddrPort) {
		member := p.epoch != nil && slices.ContainsFunc(p.epoch.view.Members, func(m wire.Member) bool { return m.Address == addr })
		if !member && addr != p.processor.cfg.Address && !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	for _, o := range p.outsiders.known {
		if now < o.heardUntil || all && (now < o.until || p.epoch == nil) {
			add(o.addr)
		}
	}
	if all {
		for _, addr := range slices.Concat(p.processor.peers, p.processor.correspondents) {
			add(addr)
		}
	}
	return addrs
}

// announce sends a message of PGMP's.
func (p *Participant) announce(now time.Duration, h wire.Header, body wire.Body) {
	if !p.processor.unicast() {
		p.send(audience{}, h, body)
		return
	}
	to := p.everyone()
	_, decision := body.(*wire.Decide)
	to.others = p.outside(now, p.epoch == nil || decision)
	// Founders that know only a neighbour each must all come to hear the first.
	if join, ok := body.(*wire.Join); ok {
		heard := p.outside(now, false)
		join.Peers = heard[max(0, len(heard)-maxGossip):]
	}
	p.send(to, h, body)
}

// beacon lets outsiders hear that the group lives, and which view it is in.
func (p *Participant) beacon(now time.Duration) {
	o := &p.outsiders
	if !p.processor.unicast() || now < o.beaconAt {
		return
	}
	far := now >= o.farBeaconAt
	if o.beaconAt = now + p.cfg.Heartbeat/2; far {
		o.farBeaconAt = now + p.cfg.Timeout/4
	}
	if to := p.outside(now, far); len(to) > 0 {
		p.send(audience{others: to}, p.stamp(), &wire.Heartbeat{Acks: p.epoch.romp.Acks()})
	}
}
