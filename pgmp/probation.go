package pgmp

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/goftmp/go-ftmp/wire"
)

// Some faults pass the test of admission, and then stop the group until the member
// is put out again. So such failures earn points, and a processor with enough is kept out for a while.
const (
	// It is kept out after stalling once, after twice being admitted and never
	// heard, or after three times falling silent within a timeout of its admission.
	stallPoints, unheardPoints, briefPoints = 3, 2, 1
	// barPoints keep it out for barTimeouts, and longBarPoints for twice that.
	barPoints, longBarPoints, barTimeouts = 3, 5, 8
	// forgiveTimeouts is how long points are kept after the latest were earned.
	forgiveTimeouts = 64
)

// offender is a processor at one address: a restart at another may have mended the fault.
type offender struct {
	id        wire.ProcessorID
	address   netip.AddrPort
	points    int
	at, until time.Duration
}

// noteOffenders takes the members that fail at the end of the present view.
func (m *Machine) noteOffenders(now time.Duration, failed wire.Set) {
	m.offenders = slices.DeleteFunc(m.offenders, func(o offender) bool { return now-o.at >= forgiveTimeouts*m.cfg.Timeout })
	for rank := range failed.Ranks() {
		member := m.term.Members[rank]
		o := offender{id: member.ID, address: member.Address, points: m.points(now, rank), at: now}
		if o.points == 0 {
			continue
		}
		if i := m.offender(o.id, o.address); i >= 0 {
			o.points = min(o.points+m.offenders[i].points, longBarPoints)
			m.offenders = slices.Delete(m.offenders, i, i+1)
		}
		if o.points >= barPoints {
			bar := time.Duration(1+o.points/longBarPoints) * barTimeouts * m.cfg.Timeout
			o.until = now + bar
			m.emit(Report{Err: fmt.Errorf("processor %d is kept out for %v, because it stalls or falls silent while it is in the group; unless its process keeps pausing, %s", o.id, bar, stallRemedy)})
		}
		m.offenders = append(m.offenders[max(0, len(m.offenders)-wire.MaxMembers+1):], o)
	}
}

// points returns what a member's failure earns. One that is known to have died has held nobody up for long.
func (m *Machine) points(now time.Duration, rank int) int {
	switch d := &m.term.detector; {
	case m.lately(now, d.peers[rank].stalledAt):
		return stallPoints
	case d.refused.Has(rank):
		return 0
	case d.unheard.Has(rank):
		return unheardPoints
	case d.joined.Has(rank) && d.peers[rank].heardAt-d.since < m.cfg.Timeout:
		return briefPoints
	default:
		return 0
	}
}

func (m *Machine) offender(id wire.ProcessorID, address netip.AddrPort) int {
	return slices.IndexFunc(m.offenders, func(o offender) bool { return o.id == id && o.address == address })
}

// barred reports whether a joiner is being kept out.
func (m *Machine) barred(now time.Duration, id wire.ProcessorID, address netip.AddrPort) bool {
	i := m.offender(id, address)
	return i >= 0 && now < m.offenders[i].until
}
