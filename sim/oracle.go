package sim

import (
	"slices"

	ftmp "github.com/goftmp/go-ftmp"
	"github.com/goftmp/go-ftmp/pgmp"
	"github.com/goftmp/go-ftmp/wire"
)

// oracle tells a group that has lost its quorum for good from one that hangs.
// It goes by what was on the wire and who is alive, never by what a member
// says of its own quorum, and it has its own rule for one.
type oracle struct {
	rosters  []roster
	proposed map[proposalKey]wire.Proposal
	early    proposalKey // of the last Accepted, which a leader sends before its Accept
	// lives maps each incarnation that has spoken in a view to its seat.
	lives map[wire.Incarnation]*seat
}

// roster is a view that was decided, or that some member accepted.
type roster struct {
	identity wire.Identity
	number   uint64
	members  []wire.Member
	decided  bool
}

type proposalKey struct {
	identity wire.Identity
	view     uint64
	ballot   wire.Ballot
}

func (o *oracle) observe(from *process, msg *wire.Message) {
	switch body := msg.Body.(type) {
	case *wire.Heartbeat:
		if o.lives[msg.Incarnation] == nil {
			for _, s := range from.seats {
				if s.id == msg.Group {
					o.lives[msg.Incarnation] = s
				}
			}
		}
	case *wire.Decide:
		if o.decided(msg.Identity, msg.View+1) == nil {
			o.add(msg, body.Members, body.Proposal, true)
		}
	case *wire.Accept:
		key := proposalKey{msg.Identity, msg.View, body.Ballot}
		if _, known := o.proposed[key]; !known {
			o.proposed[key] = body.Proposal
			if o.early == key {
				o.accepted(msg, key)
			}
		}
	case *wire.Accepted:
		o.early = proposalKey{msg.Identity, msg.View, body.Ballot}
		o.accepted(msg, o.early)
	}
}

func (o *oracle) accepted(msg *wire.Message, key proposalKey) {
	p, known := o.proposed[key]
	if view := o.decided(key.identity, key.view); known && view != nil && o.decided(key.identity, key.view+1) == nil {
		o.add(msg, view.members, p, false)
	}
}

func (o *oracle) add(msg *wire.Message, old []wire.Member, p wire.Proposal, decided bool) {
	r := roster{identity: msg.Identity, number: msg.View + 1, decided: decided}
	for rank := range p.Stay.Ranks() {
		r.members = append(r.members, old[rank])
	}
	r.members = append(r.members, p.Joiners...)
	o.rosters = append(o.rosters, r)
}

func (o *oracle) decided(identity wire.Identity, number uint64) *roster {
	for i := len(o.rosters) - 1; i >= 0; i-- {
		if r := &o.rosters[i]; r.decided && r.identity == identity && r.number == number {
			return r
		}
	}
	return nil
}

// lost reports whether a group, whose running members are seats, is excused
// from making progress.
func (o *oracle) lost(plan groupPlan, seats []*seat) bool {
	var identities []wire.Identity
	var last uint64
	var willing ids
	for _, s := range seats {
		switch status := s.Status(); {
		case status.View == nil:
			willing |= wire.Only(s.process.host.index)
		case status.Phase != pgmp.Joining && status.Phase != pgmp.Lingering && status.Phase != pgmp.Ended:
			identities, last = append(identities, status.View.Identity), max(last, status.View.Number)
		}
	}
	if identities = slices.Compact(identities); len(identities) != 1 {
		// Two identities never fuse, and only founders that have never been members found.
		return len(identities) > 1 || !willing.Covers(plan.founders)
	}
	// Joiners do not hold the cut, so a view that only they have installed
	// still depends on the one before.
	if !slices.ContainsFunc(seats, func(s *seat) bool {
		v := s.Status().View
		return v != nil && v.Identity == identities[0] && v.Number == last && !slices.Contains(v.Joined, s.process.host.id())
	}) {
		last--
	}
	return slices.ContainsFunc(o.rosters, func(r roster) bool {
		superseded := !r.decided && r.number <= last
		return r.identity == identities[0] && r.number >= last && !superseded && !o.quorumLives(r, seats)
	})
}

func (o *oracle) quorumLives(r roster, running []*seat) bool {
	margin := 0 // two for each voter, and one more for the most senior
	weight := 3
	for _, m := range r.members {
		if !m.Voter {
			continue
		}
		if o.survives(m.Incarnation, running) {
			margin += weight
		} else {
			margin -= weight
		}
		weight = 2
	}
	return margin > 0
}

// survives reports whether an incarnation has not been ended by a fault. One
// that took itself out, or left claiming good order, is no excuse for a hang.
func (o *oracle) survives(incarnation wire.Incarnation, running []*seat) bool {
	if s := o.lives[incarnation]; s != nil {
		inGoodOrder := s.left && s.outcome == nil && s.state != ftmp.EventExcluded
		return inGoodOrder || slices.Contains(running, s) && s.Status().Phase != pgmp.Ended
	}
	return slices.ContainsFunc(running, func(s *seat) bool { return s.Status().Incarnation == incarnation })
}
