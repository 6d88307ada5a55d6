package ftmp

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/goftmp/go-ftmp/wire"
)

// probeAfter is how many heartbeats a member may miss before it is probed by
// unicast. A refusal then marks a dead process long before the timeout, and an
// answer shows that multicast alone has failed. Neither counts as hearing it.
const probeAfter = 3

// contact is how to reach one member by unicast.
type contact struct {
	addr     netip.AddrPort // as the view has it, or else where its multicasts come from
	heardAt  time.Duration
	polledAt time.Duration // since it was last heard, or zero
	probeAt  time.Duration
	echoes   int // since it was last heard
	reported bool
}

func (c *contact) heard(now time.Duration, from netip.AddrPort) {
	*c = contact{addr: from, heardAt: now}
}

func (p *Participant) silent(now time.Duration, c *contact) bool {
	return c.addr.IsValid() && now-c.heardAt >= probeAfter*p.cfg.Heartbeat
}

func (p *Participant) probe(now time.Duration) {
	e := p.epoch
	for rank := range e.peers {
		c := &e.peers[rank].contact
		if !p.silent(now, c) || now < c.probeAt {
			continue
		}
		// The longer the silence, the less there is to gain from asking often.
		c.probeAt = now + min((now-c.heardAt)/4, p.cfg.Timeout)
		p.unicast(c.addr, wire.Probe)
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
	c := &e.peers[rank].contact
	if c.echoes++; c.echoes >= probeAfter && !p.processor.unicast() && now-c.heardAt >= p.cfg.Timeout*3/4 && !c.reported {
		c.reported = true
		p.report(fmt.Errorf("%w: processor %d answers by unicast, but nothing that it sends to %v arrives; "+
			"look for a firewall, or a switch that snoops IGMP without a querier", ErrMulticast, msg.Source, p.cfg.Address))
	}
}

// overheard notes that a member's multicasts arrive, although from another view.
func (e *epoch) overheard(msg *wire.Message) {
	if rank := e.view.Rank(msg.Source, msg.Incarnation); rank >= 0 {
		e.peers[rank].contact.echoes = 0
	}
}

// refused takes the news that nothing listens at an address that we probed.
func (p *Participant) refused(now time.Duration, addr netip.AddrPort) {
	if e := p.epoch; e != nil {
		for rank := range e.peers {
			if c := &e.peers[rank].contact; c.addr == addr && p.silent(now, c) {
				p.pgmp.Refused(now, rank)
			}
		}
	}
}
