package romp

import (
	"math"

	"github.com/goftmp/go-ftmp/wire"
)

// Summarise brings a report up to date with the least that some members are
// known to hold and to have reached, and says whether anyone waits for the
// difference. If not, it leaves the report alone: every datagram raises the
// clocks, so to report them regardless would never end.
func (m *Machine) Summarise(members wire.Set, r *wire.Report) bool {
	if len(r.Acks) == 0 {
		r.Covers, r.Acks, r.Held = members, make([]uint64, m.cfg.Members), make([]uint64, m.cfg.Members)
	}
	news := false
	for source := range m.sources {
		if r.Acks[source] == m.sources[source].held() {
			continue
		}
		least := uint64(math.MaxUint64)
		for member := range members.Ranks() {
			least = min(least, m.Acknowledged(member, source))
		}
		if least > r.Acks[source] {
			r.Acks[source], news = least, true
		}
	}
	reached := m.reachedBy(members)
	if !news && (m.sequencing != nil || reached <= r.Reached || r.Reached >= m.newest) {
		return false
	}
	r.Reached = reached
	for source := range m.sources {
		r.Held[source] = m.sources[source].held()
	}
	return true
}

// Absorb takes another member's report, whose lists have an item for each rank.
func (m *Machine) Absorb(r *wire.Report) {
	for member := range (r.Covers & wire.Everyone(m.cfg.Members) &^ wire.Only(m.cfg.Self)).Ranks() {
		m.Reach(member, r.Held[member], r.Reached)
		m.Acknowledge(member, 0, r.Acks)
	}
}
