package pgmp

import (
	"slices"
	"time"

	"github.com/goftmp/go-ftmp/wire"
)

// With Config.ProtectVoters the non-voters are guests, whom the voters put out
// much sooner than each other. A voter does so by accusing the guest, and the
// search for a core drops a non-voter before anyone else.

// guests is what a voter holds against the non-voters of one view.
type guests struct {
	slow     wire.Set // those that are heard, and make no progress
	unseated wire.Set // the one whose seat a voter needs
	unwanted wire.Set // all that are accused
}

// distance is how long a guest took to answer our Welcome, which is at least a round trip.
type distance struct {
	incarnation wire.Incarnation
	roundTrip   time.Duration
}

func (m *Machine) noteDistance(d distance) {
	if len(m.distances) == 2*wire.MaxMembers {
		m.distances = slices.DeleteFunc(m.distances, func(old distance) bool {
			return !slices.ContainsFunc(m.term.Members, func(member wire.Member) bool { return member.Incarnation == old.incarnation })
		})
	}
	if !slices.ContainsFunc(m.distances, func(old distance) bool { return old.incarnation == d.incarnation }) {
		m.distances = append(m.distances, d)
	}
}

// guestPatience is how long a member may hold the group back if it is a guest. For one
// that is near, that and the ballot that follows are within a quarter of the timeout.
func (m *Machine) guestPatience(rank int) time.Duration {
	patience := max(m.cfg.Timeout/5, 3*m.cfg.Heartbeat)
	for _, d := range m.distances {
		if d.incarnation == m.term.Members[rank].Incarnation {
			return patience + 3*d.roundTrip
		}
	}
	return patience
}

func (m *Machine) hostsGuests() bool { return m.cfg.ProtectVoters && m.cfg.Voter }

// noteSlowGuests takes the waits that Waiting is given. A guest that has twice
// been put out at once may be behind a narrow path, so it is given the time to find that.
func (m *Machine) noteSlowGuests(now time.Duration, waits []time.Duration) {
	t := m.term
	var slow wire.Set
	for rank := range (t.Everyone() &^ t.voters &^ t.detector.frozen).Ranks() {
		if waits[rank] >= m.guestPatience(rank)-m.cfg.Heartbeat { // a wait is noticed about that late
			i := m.offender(t.Members[rank].ID, t.Members[rank].Address)
			slow = slow.With(rank, i < 0 || m.offenders[i].points < 2*briefPoints)
		}
	}
	if slow != t.guests.slow {
		t.guests.slow = slow
		m.wake(now)
	}
}

// unwantedGuests returns the guests to accuse. While a voter is silent it returns
// none: the group waits in any case, and the fault may well be our own.
func (m *Machine) unwantedGuests(now time.Duration) wire.Set {
	t := m.term
	unwanted := t.guests.slow | t.guests.unseated
	for rank := range (t.Everyone() &^ wire.Only(t.self)).Ranks() {
		p, patience := &t.detector.peers[rank], m.guestPatience(rank)
		switch {
		case t.voters.Has(rank):
			if now-p.heardAt >= patience*3/4 {
				return 0
			}
		case now-p.readyAt >= patience:
			unwanted |= wire.Only(rank)
		default:
			m.wake(p.readyAt + patience)
		}
	}
	return unwanted
}

// seatVoter takes the Join of a voter. It reports whether the joiner is to wait
// for the most junior guest to be put out, because the group is full.
func (m *Machine) seatVoter(now time.Duration, joiner wire.ProcessorID) (waits bool) {
	t := m.term
	m.seatKeptUntil = now + m.cfg.Timeout
	if len(t.Members) < wire.MaxMembers || t.has(joiner) || t.voters == t.Everyone() {
		return false
	}
	for rank := range (t.Everyone() &^ t.voters).Ranks() {
		t.guests.unseated = wire.Only(rank)
	}
	m.wake(now)
	return true
}

// full reports whether the group has no seat for a joiner. The last one is kept for a voter that has asked.
func (m *Machine) full(now time.Duration, h *wire.Header, join *wire.Join) bool {
	t, seats := m.term, wire.MaxMembers
	if !join.Voter && now < m.seatKeptUntil {
		seats--
	}
	return len(t.Members) >= seats && !t.has(h.Source) && t.verdict.core == t.Everyone()
}
