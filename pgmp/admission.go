package pgmp

import (
	"slices"
	"time"

	"github.com/goftmp/go-ftmp/lamport"
	"github.com/goftmp/go-ftmp/wire"
)

// maxJoiners is the most that one view admits. It keeps a proposal in one datagram.
const maxJoiners = 8

// changes are the planned changes to the membership of a view.
type changes struct {
	sponsored   []wire.ProcessorID   // those we have sent AddProcessor for
	joiners     []*wire.AddProcessor // as ordered
	ordered     bool                 // an AddProcessor or RemoveProcessor has been
	removalSent bool
}

// Ordered takes an AddProcessor or RemoveProcessor at its place in the total
// order. Either is a cause to end the view.
func (m *Machine) Ordered(now time.Duration, body wire.Body) {
	t := m.term
	if t == nil {
		return
	}
	c := &t.changes
	switch body := body.(type) {
	case *wire.AddProcessor:
		id := body.Joiner.ID
		again := slices.ContainsFunc(c.joiners, func(a *wire.AddProcessor) bool { return a.Joiner.ID == id })
		if id == 0 || again || t.has(id) || len(c.joiners) == maxJoiners {
			m.counters.Rejected++
			return
		}
		c.joiners = append(c.joiners, body)
	case *wire.RemoveProcessor:
	default:
		return
	}
	c.ordered = true
	m.wake(now)
}

func (t *term) has(id wire.ProcessorID) bool {
	return slices.ContainsFunc(t.Members, func(m wire.Member) bool { return m.ID == id })
}

func (m *Machine) onJoin(now time.Duration, h *wire.Header, join *wire.Join) {
	t := m.term
	if join.Clock > lamport.Max/2 {
		// A stranger must not be able to use up the group's timestamps.
		m.counters.Rejected++
		return
	}
	if m.phase.Current() == Joining {
		m.hearCandidate(now, h, join)
	}
	// It may have been admitted without learning of it.
	known := []*closed{m.previous}
	if t != nil {
		known = append(known, t.decided)
	}
	for _, c := range known {
		if c != nil && c.next.Rank(h.Source, h.Incarnation) >= 0 {
			m.repeatDecision(now, c)
			return
		}
	}
	if t == nil {
		return
	}
	refuse := &wire.Refuse{To: h.Incarnation, Settings: m.cfg.Settings}
	switch {
	case join.Settings != m.cfg.Settings && !m.cfg.Voter:
		// It may be all that is left of a group that the joiner is about to replace.
		return
	case join.Settings != m.cfg.Settings:
		refuse.Reason = wire.SettingsDiffer
	case m.phase.Current() != Active:
		return
	case h.Source == m.cfg.ID:
		// Only the holder of an id knows that it is alive. If it is dead, the
		// joiner lacks its welcome, and so waits until the group has removed it.
		refuse.Reason = wire.IDTaken
	case len(t.Members) == wire.MaxMembers && !t.has(h.Source) && t.verdict.core == t.Everyone():
		refuse.Reason = wire.GroupFull
	default:
		m.welcome(h, join)
		return
	}
	m.send(refuse)
}

// welcome answers a joiner. When all members have, the most senior voter sponsors it.
func (m *Machine) welcome(h *wire.Header, join *wire.Join) {
	t := m.term
	c := &t.changes
	ready := join.ReadyIdentity == t.Identity && join.ReadyView == t.Number
	if ready && t.self == t.voters.Senior() && !c.removalSent && !t.has(h.Source) &&
		len(c.sponsored) < maxJoiners && !slices.Contains(c.sponsored, h.Source) {
		c.sponsored = append(c.sponsored, h.Source)
		joiner := wire.Member{ID: h.Source, Incarnation: h.Incarnation, Voter: join.Voter, Address: join.Address}
		m.emit(Order{Body: &wire.AddProcessor{Joiner: joiner, Clock: join.Clock}})
	}
	if !ready {
		w := &wire.Welcome{To: h.Incarnation, Members: t.IDs(t.Everyone()), Supersedes: m.supersedes}
		for i := 0; i < len(t.Members) && m.cfg.Address.IsValid(); i++ {
			w.Addresses = append(w.Addresses, t.Members[i].Address)
		}
		m.send(w)
	}
}
