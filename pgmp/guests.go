package pgmp

import (
	"slices"
	"time"

	"github.com/goftmp/go-ftmp/wire"
)

// With Config.Resident, the non-voters that do not set it are guests, whom the
// voters put out much sooner than each other. A voter does so by accusing the
// guest, and the search for a core drops a non-voter before anyone else.

// guests is what a voter holds against the non-voters of one view.
type guests struct {
	slow     wire.Set // those that are heard, and make no progress
	unseated wire.Set // the one whose seat a resident needs
	unwanted wire.Set // all that are accused
}

// arrival is what we learnt of a non-voter when it joined.
type arrival struct {
	incarnation wire.Incarnation
	// roundTrip is how long it took to answer our Welcome.
	roundTrip time.Duration
	resident  bool
}

func asksAsGuest(join *wire.Join) bool { return !join.Voter && !join.Resident }

func (m *Machine) noteArrival(a arrival) {
	if len(m.arrivals) == 2*wire.MaxMembers {
		m.arrivals = slices.DeleteFunc(m.arrivals, func(old arrival) bool {
			return !slices.ContainsFunc(m.term.Members, func(member wire.Member) bool { return member.Incarnation == old.incarnation })
		})
	}
	if !slices.ContainsFunc(m.arrivals, func(old arrival) bool { return old.incarnation == a.incarnation }) {
		m.arrivals = append(m.arrivals, a)
	}
}

// arrival returns that of a member, or zero if it came before us. It is then taken for a guest that is near.
func (m *Machine) arrival(rank int) arrival {
	for _, a := range m.arrivals {
		if a.incarnation == m.term.Members[rank].Incarnation {
			return a
		}
	}
	return arrival{}
}

// guestRanks returns the guests of the present view.
func (m *Machine) guestRanks() (set wire.Set) {
	t := m.term
	for rank := range (t.Everyone() &^ t.voters &^ wire.Only(t.self)).Ranks() {
		set = set.With(rank, !m.arrival(rank).resident)
	}
	return set
}

// guestPatience is how long a member may hold the group back if it is a guest. For one
// that is near, that and the ballot that follows are within a quarter of the timeout.
func (m *Machine) guestPatience(rank int) time.Duration {
	return max(m.cfg.Timeout/5, 3*m.cfg.Heartbeat) + 3*m.arrival(rank).roundTrip
}

func (m *Machine) hostsGuests() bool { return m.cfg.Resident && m.cfg.Voter }

// noteSlowGuests takes the waits that Waiting is given. A guest that has twice
// been put out at once may be behind a narrow path, so it is given the time to find that.
func (m *Machine) noteSlowGuests(now time.Duration, waits []time.Duration) {
	t := m.term
	var slow wire.Set
	for rank := range (m.guestRanks() &^ t.detector.frozen).Ranks() {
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
	for rank := range (m.guestRanks() | t.voters&^wire.Only(t.self)).Ranks() {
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

// seatResident takes the Join of a voter or a resident. It reports whether the joiner is to wait
// for the most junior guest to be put out, because the group is full.
func (m *Machine) seatResident(now time.Duration, joiner wire.ProcessorID) (waits bool) {
	t := m.term
	m.seatKeptUntil = now + m.cfg.Timeout
	if len(t.Members) < wire.MaxMembers || t.has(joiner) || m.guestRanks() == 0 {
		return false
	}
	for rank := range m.guestRanks().Ranks() {
		t.guests.unseated = wire.Only(rank)
	}
	m.wake(now)
	return true
}

// full reports whether the group has no seat for a joiner. The last one is kept for a resident that has asked.
func (m *Machine) full(now time.Duration, h *wire.Header, join *wire.Join) bool {
	t, seats := m.term, wire.MaxMembers
	if asksAsGuest(join) && now < m.seatKeptUntil {
		seats--
	}
	return len(t.Members) >= seats && !t.has(h.Source) && t.verdict.core == t.Everyone()
}
