package sim

import (
	"fmt"
	"slices"

	"github.com/goftmp/go-ftmp/conformance"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/pgmp"
	"github.com/goftmp/go-ftmp/wire"
)

// oracle tells a group that has lost its quorum for good from one that hangs.
// It goes by what was on the wire and who is alive, never by what a member
// says of its own quorum, and it has its own rule for one.
type oracle struct {
	rosters    []roster
	proposed   map[proposalKey]wire.Proposal
	early      proposalKey     // of the last Accepted, which a leader sends before its Accept
	superseded []wire.Identity // by a forced view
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
			o.lives[msg.Incarnation] = from.seatByID(msg.Group)
		}
	case *wire.Decide:
		r, known := successor(msg, body.Members, body.Proposal), o.decided(msg.Identity, msg.View+1)
		switch {
		case known == nil:
			r.decided = true
			if o.rosters = append(o.rosters, r); msg.View == 0 {
				checkFounding(from, msg)
			}
		case !slices.Equal(known.members, r.members):
			reason := fmt.Sprintf("view %d is decided twice: as %v and as %v", r.number, known.members, r.members)
			from.world.fail("%w", &conformance.Violation{Property: conformance.OneChain, Reason: reason})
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

// checkFounding fails a founding that no operator has forced and no Layer has chosen, if its founder
// has been a member or has just heard one. Two identities are otherwise excused.
func checkFounding(founder *process, msg *wire.Message) {
	w, s := founder.world, founder.seatByID(msg.Group)
	if s.forced || s.cfg.Identity != 0 {
		s.forced = false
		return
	}
	// A quarter of the timeout is a whole one on the fastest clock.
	if s.Status().PGMP.Exclusions > 0 || s.heardGroupAt > 0 && w.now-s.heardGroupAt < w.scenario.fastest()/4 {
		reason := founder.name + " founds a group although it knows of one by that name"
		w.fail("%w", &conformance.Violation{Property: conformance.OneChain, Reason: reason})
	}
}

func (o *oracle) accepted(msg *wire.Message, key proposalKey) {
	p, known := o.proposed[key]
	if view := o.decided(key.identity, key.view); known && view != nil && o.decided(key.identity, key.view+1) == nil {
		o.rosters = append(o.rosters, successor(msg, view.members, p))
	}
}

func successor(msg *wire.Message, old []wire.Member, p wire.Proposal) roster {
	r := roster{identity: msg.Identity, number: msg.View + 1}
	for rank := range p.Stay.Ranks() {
		r.members = append(r.members, old[rank])
	}
	r.members = append(r.members, p.Joiners...)
	return r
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
	var inView, excluded []*ftmp.View
	var willing ids
	for _, s := range seats {
		switch status := s.Status(); {
		case status.View == nil:
			willing = willing.With(s.process.host.index, s.founder)
		case status.Phase == pgmp.Joining || status.Phase == pgmp.Lingering || status.Phase == pgmp.Ended:
			excluded = append(excluded, status.View)
		default:
			inView = append(inView, status.View)
		}
	}
	views := inView
	if len(inView) > 0 && willing.Covers(plan.founders) && !slices.ContainsFunc(inView, func(v *ftmp.View) bool { return !allAsk(v.Voters, seats) }) {
		return false // only non-voters are left in a view, and they must make way
	}
	if len(views) == 0 {
		// Only founders that have never been members found.
		if views = excluded; len(views) == 0 || willing.Covers(plan.founders) {
			return !willing.Covers(plan.founders)
		}
	}
	identity, last := views[0].Identity, uint64(0)
	for _, v := range views {
		if v.Identity != identity {
			return true // two never fuse, and checkFounding has allowed the second
		}
		last = max(last, v.Number)
	}
	// A forced view takes the members of the old identity out of it.
	if len(inView) == 0 && slices.Contains(o.superseded, identity) {
		return true
	}
	return slices.ContainsFunc(o.rosters, func(r roster) bool {
		superseded := !r.decided && r.number <= last
		return r.identity == identity && r.number >= last && !superseded && !o.quorumLives(r, seats)
	})
}

// allAsk reports whether some processors are all running, and asking to join.
func allAsk(processors []ftmp.ProcessorID, seats []*seat) bool {
	return !slices.ContainsFunc(processors, func(id ftmp.ProcessorID) bool {
		return !slices.ContainsFunc(seats, func(s *seat) bool { return s.process.host.id() == id && s.Status().Phase == pgmp.Joining })
	})
}

func (o *oracle) quorumLives(r roster, running []*seat) bool {
	return r.quorum(func(i wire.Incarnation) bool { return o.survives(i, running) })
}

// quorum reports whether the members that count are one.
func (r *roster) quorum(counts func(wire.Incarnation) bool) bool {
	margin := 0 // two for each voter, and one more for the most senior
	weight := 3
	for _, m := range r.members {
		if !m.Voter {
			continue
		}
		if counts(m.Incarnation) {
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
