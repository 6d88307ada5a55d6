package ftmp

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/goftmp/go-ftmp/wire"
)

func (p *Participant) probe(now time.Duration) {
	for rank := range p.epoch.peers {
		if c := &p.epoch.peers[rank].contact; c.Probe(now, p.cfg.timing()) {
			p.unicast(c.Addr(), wire.Probe)
		}
	}
}

func (p *Participant) unicast(to netip.AddrPort, flag wire.Flags) {
	e, out := p.epoch, &p.processor.out
	h := p.header(e.view.Identity, e.view.Number, e.view.Members[e.self].Incarnation)
	h.Flags = flag
	start := len(out.arena)
	out.arena = p.processor.encoder.Append(out.arena, &h, &wire.Heartbeat{})
	out.add(start, to).Probe = flag == wire.Probe
}

func (p *Participant) receiveProbe(now time.Duration, msg *wire.Message, from netip.AddrPort) {
	e := p.epoch
	if e == nil || msg.Identity != e.view.Identity {
		return
	}
	if msg.Flags&wire.Probe != 0 {
		p.unicast(from, wire.Echo)
		return
	}
	rank := e.view.Rank(msg.Source, msg.Incarnation)
	if rank < 0 {
		return
	}
	if e.peers[rank].contact.Echo(now, p.cfg.timing()) && !p.processor.unicast() {
		p.report(fmt.Errorf("%w: processor %d answers by unicast, but nothing that it sends to %v arrives; "+
			"look for a firewall, or a switch that snoops IGMP without a querier", ErrMulticast, msg.Source, p.cfg.Address))
	}
}

// overheard notes that a member's multicasts arrive, although from another view.
func (e *epoch) overheard(msg *wire.Message) {
	if rank := e.view.Rank(msg.Source, msg.Incarnation); rank >= 0 {
		e.peers[rank].contact.Overheard()
	}
}

// refused takes the news that nothing listens at an address that we probed.
func (p *Participant) refused(now time.Duration, addr netip.AddrPort) {
	if e := p.epoch; e != nil {
		for rank := range e.peers {
			if c := &e.peers[rank].contact; c.Addr() == addr && c.Silent(now, p.cfg.timing()) {
				p.pgmp.Refused(now, rank)
			}
		}
	}
}
