package ftmp

import (
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"github.com/goftmp/go-ftmp/ftmp/internal/reach"
	"github.com/goftmp/go-ftmp/wire"
)

func (p *Participant) probe(now time.Duration) {
	e := p.epoch
	for rank := range e.peers {
		switch c := &e.peers[rank].contact; {
		case !c.Probe(now, p.cfg.timing(), len(e.peers), &p.processor.witnesses):
		case c.Silence(now) >= p.cfg.timing().Late():
			// It may only have a longer heartbeat than we have, so it is asked for one.
			p.unicast(c.Addr(), wire.Probe|wire.Poll)
		default:
			p.unicast(c.Addr(), wire.Probe)
		}
	}
}

func (p *Participant) unicast(to netip.AddrPort, flags wire.Flags) {
	e, out := p.epoch, &p.processor.out
	h := p.header(e.view.Identity, e.view.Number, e.view.Members[e.self].Incarnation)
	h.Flags = flags
	start := len(out.arena)
	out.arena = p.processor.encoder.Append(out.arena, &h, &wire.Heartbeat{})
	out.add(start, to).Probe = flags&wire.Probe != 0
}

func (p *Participant) receiveProbe(now time.Duration, msg *wire.Message, from netip.AddrPort) {
	e := p.epoch
	if e == nil || msg.Identity != e.view.Identity {
		return
	}
	if msg.Flags&wire.Probe != 0 {
		if p.unicast(from, wire.Echo); msg.Flags&wire.Poll != 0 {
			e.romp.Prompt()
		}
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

// weighRefusals tells PGMP of the members that their hosts say are dead.
func (p *Participant) weighRefusals(now time.Duration) {
	e := p.epoch
	for rank := range e.peers {
		switch c := &e.peers[rank].contact; c.Testimony(now, p.cfg.timing()) {
		case reach.Dead:
			if now-e.wokeAt >= p.cfg.timing().Late() { // or else the silence was our own
				p.pgmp.Refused(now, rank)
			}
		case reach.Firewalled:
			p.log(slog.LevelWarn, fmt.Sprintf("the host of member %d refuses datagrams to %v although the member lives, so its death would be noticed "+
				"only after the timeout; let its firewall pass UDP between the members", e.view.Members[rank].ID, c.Addr()))
		case reach.Nothing:
		}
	}
}
