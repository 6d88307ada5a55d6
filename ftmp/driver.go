package ftmp

import (
	"slices"
	"time"

	"github.com/goftmp/go-ftmp/pgmp"
)

// This file is all that the Node shell may ask of the pure core, beyond the
// exported methods. A test holds the shell to it.

func (p *Processor) id() ProcessorID { return p.cfg.ID }

func (p *Processor) unicast() bool { return p.cfg.Address.IsValid() }

// setHint sets the advice that follows an error about hearing nobody.
func (p *Processor) setHint(hint string) { p.hint = hint }

// complete checks a group's configuration, and returns it with its defaults filled in.
func (p *Processor) complete(cfg GroupConfig) (GroupConfig, error) { return cfg.complete(&p.cfg) }

func (p *Processor) status() NodeStatus {
	s := NodeStatus{ID: p.cfg.ID, Traffic: p.traffic, Groups: []Status{}}
	for _, g := range p.groups {
		s.Groups = append(s.Groups, g.Status())
	}
	return s
}

// changed yields the groups in which something may have happened, in the last Flush or since.
func (p *Processor) changed(yield func(*Participant)) {
	for _, g := range p.flushed {
		yield(g)
	}
	for _, s := range p.agenda.stirred {
		for _, g := range s.parts {
			yield(g)
		}
	}
}

// config returns the group's complete configuration, which never changes.
func (p *Participant) config() *GroupConfig { return &p.cfg }

// admitted reports whether the member has ever been in a view.
func (p *Participant) admitted() bool { return p.view != nil }

func (p *Participant) active() bool { return p.pgmp.Phase() == pgmp.Active }

func (p *Participant) lacksQuorum() bool {
	phase := p.pgmp.Phase()
	return phase == pgmp.NoQuorum || phase == pgmp.Stranded
}

func (p *Participant) ended() bool { return p.pgmp.Phase() == pgmp.Ended }

// farewell returns why the member ended, which is nil after leaving in good order.
func (p *Participant) farewell() error { return p.outcome }

// obstacle says what keeps a joining member out of a view.
func (p *Participant) obstacle(now time.Duration) error { return p.explain(p.pgmp.Obstacle(now)) }

// available returns nil if there is a view to send in, or one is on its way.
func (p *Participant) available() error {
	if p.leaving {
		return ErrClosed
	}
	switch p.pgmp.Phase() {
	case pgmp.Active, pgmp.Frozen, pgmp.Closing:
		return nil
	case pgmp.NoQuorum, pgmp.Stranded:
		return ErrNoQuorum
	case pgmp.Joining:
		if p.view == nil {
			return ErrNoQuorum
		}
		return ErrExcluded
	default:
		return ErrClosed
	}
}

// halfEmpty reports whether half of the send buffer is free.
func (p *Participant) halfEmpty() bool { return p.outbox.Size() <= p.cfg.SendBuffer/2 }

// transmittable reports whether a Flush would send queued data, and if so
// whether nothing else of this member's is in flight.
func (p *Participant) transmittable() (ready, alone bool) {
	ready = p.epoch != nil && p.mayTransmit()
	return ready, ready && p.epoch.rmp.InFlight() == 0
}

// readerBehind reports whether unread events are what holds the group back.
func (p *Participant) readerBehind() bool {
	return p.flow.Busy() && p.stream.inbox.size > p.cfg.ReceiveBuffer/2
}

// unsent reports whether any message waits to be transmitted.
func (p *Participant) unsent() bool { return !p.outbox.Drained() }

// lastSent returns the receipt for the latest message that Send or Reply took.
func (p *Participant) lastSent() receipt { return receipt{p.tenure, p.sent} }

// fate reports whether a message of this member's is delivered here or in doubt, and which.
func (p *Participant) fate(r receipt) (settled, doubted bool) {
	return p.settled >= r.number, r.tenure.over && r.number > r.tenure.delivered
}

func (p *Participant) sharesStream(other *Participant) bool { return p.stream == other.stream }

// readable reports whether the reader has something to learn: events, or the end.
func (p *Participant) readable() bool { return !p.stream.inbox.empty() || p.ended() }

// streamBusy reports whether any group of the stream holds its senders back.
func (p *Participant) streamBusy() bool {
	return slices.ContainsFunc(p.stream.parts, func(part *Participant) bool { return part.flow.Busy() })
}

// streamEnded reports whether no group of the stream has anything more to add to it.
func (p *Participant) streamEnded() bool {
	return !slices.ContainsFunc(p.stream.parts, func(part *Participant) bool { return !part.spent() })
}

// gone reports whether the member has ended, and is no longer part of a merged stream.
func (p *Participant) gone() bool {
	return p.ended() && (p.stream.name == "" || !slices.Contains(p.stream.parts, p))
}

func (b *Batch) empty() bool { return b.next == len(b.runs) }
