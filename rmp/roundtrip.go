package rmp

import "time"

const (
	initialRoundTrip = time.Millisecond
	// minRetry allows for a peer that is merely waiting for a processor.
	minRetry = 500 * time.Microsecond
)

// roundTrip is the smoothed time in which the group answers.
type roundTrip struct {
	smoothed time.Duration
}

func (r *roundTrip) get() time.Duration {
	if r.smoothed == 0 {
		return initialRoundTrip
	}
	return r.smoothed
}

func (r *roundTrip) sample(d time.Duration) { r.smoothed = max(1, r.get()+(d-r.get())/8) }

// RoundTrip returns the measured round trip of the group.
func (m *Machine) RoundTrip() time.Duration { return min(m.cfg.Shared.rtt.get(), m.cfg.MaxDelay) }

// Retry returns how long to wait for an answer before asking again.
func (m *Machine) Retry() time.Duration { return min(max(2*m.RoundTrip(), minRetry), m.cfg.MaxDelay) }

// measureRepair learns from a gap that has just been filled.
func (m *Machine) measureRepair(now time.Duration, gap *slot) {
	switch {
	case gap.tries == 1:
		m.cfg.Shared.rtt.sample(now - gap.last)
	case gap.tries > 1:
		// Which request was answered is unknown. Lean upwards, or an estimate
		// that is too low would never be corrected.
		m.cfg.Shared.rtt.sample(m.RoundTrip() * 5 / 4)
	}
}
