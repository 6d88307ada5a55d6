package pgmp

import (
	"net/netip"
	"slices"
	"time"

	"github.com/goftmp/go-ftmp/wire"
)

// Some faults pass the test of admission, and then stop the group until the
// member is put out again. So a member that was put out for stalling is kept out
// for a while, as is one that has twice been admitted and never heard in the view.
const (
	// It is kept out for barTimeouts for each offence, up to maxOffences.
	barTimeouts, maxOffences = 8, 2
	// forgiveTimeouts is how long an offence is remembered.
	forgiveTimeouts = 64
)

// offender is a processor at one address: a restart at another may have mended the fault.
type offender struct {
	id       wire.ProcessorID
	address  netip.AddrPort
	offences int
	at       time.Duration
}

// noteOffenders takes the members that fail at the end of the present view.
func (m *Machine) noteOffenders(now time.Duration, failed wire.Set) {
	t := m.term
	m.offenders = slices.DeleteFunc(m.offenders, func(o offender) bool { return now-o.at >= forgiveTimeouts*m.cfg.Timeout })
	for rank := range failed.Ranks() {
		member, stalled := t.Members[rank], m.lately(now, t.detector.peers[rank].stalledAt)
		if !stalled && !t.detector.unheard.Has(rank) {
			continue
		}
		o := offender{id: member.ID, address: member.Address, at: now}
		if i := m.offender(member.ID, member.Address); i >= 0 {
			o.offences = min(m.offenders[i].offences+1, maxOffences)
			m.offenders = slices.Delete(m.offenders, i, i+1)
		} else if stalled {
			o.offences = 1
		}
		m.offenders = append(m.offenders[max(0, len(m.offenders)-wire.MaxMembers+1):], o)
	}
}

func (m *Machine) offender(id wire.ProcessorID, address netip.AddrPort) int {
	return slices.IndexFunc(m.offenders, func(o offender) bool { return o.id == id && o.address == address })
}

// barred reports whether a joiner is being kept out.
func (m *Machine) barred(now time.Duration, id wire.ProcessorID, address netip.AddrPort) bool {
	i := m.offender(id, address)
	return i >= 0 && now-m.offenders[i].at < time.Duration(m.offenders[i].offences)*barTimeouts*m.cfg.Timeout
}
