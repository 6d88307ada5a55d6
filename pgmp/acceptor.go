package pgmp

import (
	"slices"
	"time"

	"github.com/goftmp/go-ftmp/wire"
)

// acceptor is a member's part in other members' ballots, and in its own.
type acceptor struct {
	promised wire.Ballot
	accepted wire.Accept  // the last proposal accepted; its ballot is zero if none was
	pending  *wire.Accept // a proposal whose cut is being fetched
}

func (m *Machine) freeze() {
	if m.phase.Current() == Active {
		m.phase.Fire(freeze)
		m.emit(Freeze{})
	}
}

// promise binds this member to a ballot, unless it is bound to a higher one.
func (m *Machine) promise(now time.Duration, ballot wire.Ballot) bool {
	a := &m.term.acceptor
	m.noteBallot(now, ballot)
	if ballot < a.promised {
		return false
	}
	if ballot > a.promised {
		a.promised, a.pending = ballot, nil
	}
	m.freeze()
	return true
}

// answer returns this member's Promise. To a lower ballot than it names, it is a refusal.
func (m *Machine) answer(held []uint64) *wire.Promise {
	t := m.term
	return &wire.Promise{
		Ballot:   t.acceptor.promised,
		Held:     slices.Clone(held),
		Leaving:  t.changes.removalSent,
		Accepted: t.acceptor.accepted.Ballot,
		Proposal: t.acceptor.accepted.Proposal,
	}
}

func (m *Machine) onPrepare(now time.Duration, ballot wire.Ballot, held []uint64) {
	m.promise(now, ballot)
	m.send(m.answer(held))
}

func (m *Machine) onAccept(now time.Duration, accept *wire.Accept, held []uint64) {
	t := m.term
	switch {
	case !t.allows(&accept.Proposal):
		m.counters.Rejected++
	case !m.promise(now, accept.Ballot):
		m.send(m.answer(held))
	default:
		if t.acceptor.pending == nil && !holds(held, accept.Proposal.Cut) {
			m.fetch(accept.Proposal.Cut)
		}
		t.acceptor.pending = accept
		m.acceptIfHeld(now, held)
	}
}

// acceptIfHeld accepts the pending proposal once all its cut is here. A decided
// cut is then held by a quorum, and outlives any failure that the group does.
func (m *Machine) acceptIfHeld(now time.Duration, held []uint64) {
	t := m.term
	a := &t.acceptor
	if a.pending == nil || !holds(held, a.pending.Proposal.Cut) {
		return
	}
	a.accepted, a.pending = *a.pending, nil
	m.send(&wire.Accepted{Ballot: a.accepted.Ballot})
	m.onAccepted(now, t.self, a.accepted.Ballot)
}

func (m *Machine) fetch(cut []uint64) {
	m.counters.CutFetches++
	m.emit(Fetch{Cut: cut})
}

func holds(held, cut []uint64) bool {
	for rank, last := range cut {
		if held[rank] < last {
			return false
		}
	}
	return true
}
