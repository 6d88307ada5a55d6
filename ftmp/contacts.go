package ftmp

import (
	"net/netip"
	"slices"
	"time"

	"github.com/goftmp/go-ftmp/ftmp/internal/reach"
	"github.com/goftmp/go-ftmp/pgmp"
	"github.com/goftmp/go-ftmp/wire"
)

// SetPeers gives a processor that has an Address the others that it asks first.
func (p *Processor) SetPeers(peers []netip.AddrPort) { p.peers.Set(peers) }

// showLife answers a joiner that we cannot understand, so that it can say why it
// cannot understand us, and founds no second group.
func (p *Participant) showLife(now time.Duration, to netip.AddrPort) {
	if p.processor.unicast() && p.epoch != nil && to.IsValid() && p.outsiders.MayShowLife(now) {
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
	p.outsiders.Learn(now, from, true)
	for _, addr := range named {
		if p.epoch == nil {
			p.outsiders.Learn(now, addr, false)
		}
	}
}

// outside returns the addresses in a range that are beyond the view. Any but the nearest range has the peers too.
func (p *Participant) outside(now time.Duration, r reach.Range) (addrs []netip.AddrPort) {
	candidates := p.outsiders.Within(now, r)
	if r != reach.Listening {
		candidates = append(candidates, p.processor.peers.All()...)
	}
	// The groups of a merged stream mostly have the same members, and the peers may be gone.
	for i := 0; r == reach.Known && p.epoch == nil && i < len(p.stream.parts); i++ {
		candidates = p.stream.parts[i].appendAddresses(candidates)
	}
	for _, addr := range candidates {
		member := p.epoch != nil && slices.ContainsFunc(p.epoch.view.Members, func(m wire.Member) bool { return m.Address == addr })
		if !member && addr != p.processor.cfg.Address && !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// appendAddresses appends those of the members of the present view, if there is one.
func (p *Participant) appendAddresses(addrs []netip.AddrPort) []netip.AddrPort {
	for i := 0; p.epoch != nil && i < len(p.epoch.view.Members); i++ {
		addrs = append(addrs, p.epoch.view.Members[i].Address)
	}
	return addrs
}

// announce sends a message of PGMP's. Nothing tells PGMP of a narrow path, and
// its messages are rare, so one that a path might drop also goes in pieces.
func (p *Participant) announce(now time.Duration, h wire.Header, send pgmp.Send) {
	out, to := &p.processor.out, p.addressees(now, send)
	// Founders that know only a neighbour each must all come to hear the first.
	if join, ok := send.Body.(*wire.Join); ok && p.processor.unicast() {
		heard := p.outside(now, reach.Listening)
		join.Peers = heard[max(0, len(heard)-reach.MaxGossip):]
	}
	start := len(out.arena)
	p.send(to, h, send.Body)
	if whole := out.arena[start:]; len(whole) > wire.MinDatagram && len(whole) <= p.datagramSize {
		p.postPieces(to, whole)
	}
}

func (p *Participant) addressees(now time.Duration, send pgmp.Send) audience {
	if send.To != nil {
		return audience{others: *send.To}
	}
	if !p.processor.unicast() {
		return audience{}
	}
	to := p.everyone()
	switch send.Body.(type) {
	case *wire.Suspect, *wire.Prepare, *wire.Promise, *wire.Accept, *wire.Accepted:
		// A member that overheard these at an outsider's address would take part in a view that cannot reach it.
	case *wire.Decide:
		to.others = p.outside(now, max(reach.Remembered, p.radius()))
	default:
		to.others = p.outside(now, p.radius())
	}
	return to
}

// radius returns how far out membership messages go. A processor that is in no view tries every address.
func (p *Participant) radius() reach.Range {
	if p.epoch == nil {
		return reach.Known
	}
	return reach.Listening
}

// beacon lets outsiders hear that the group lives, and which view it is in.
func (p *Participant) beacon(now time.Duration) {
	if !p.processor.unicast() {
		return
	}
	r, due := p.outsiders.Beacon(now)
	if !due {
		return
	}
	if to := p.outside(now, r); len(to) > 0 {
		// It must not count as hearing us: a member may be reached at an outsider's address and not at its own.
		h := p.stamp()
		h.AckTimestamp = 0
		p.send(audience{others: to}, h, &wire.Heartbeat{Acks: p.epoch.romp.Acks()})
	}
}
