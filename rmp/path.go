package rmp

import (
	"time"

	"github.com/goftmp/go-ftmp/wire"
)

// Some paths silently drop large datagrams. There a source's heartbeats arrive
// but no repair does, and to go on repairing would never end. Both sides must
// see the pattern before datagrams shrink, since heavy loss looks much the same.
const (
	// starvedAfter is how often a gap is requested before size is suspected.
	starvedAfter = 8
	// shrinkAfter is how many more repairs of it must fail.
	shrinkAfter = 12
	// tunnelSafe, once sealed, fits the 1,280 bytes that tunnels must carry.
	tunnelSafe = 1200
)

// starved reports whether a source is heard, yet a gap in its stream will not fill.
func (m *Machine) starved(now time.Duration, s *source, gap *slot) bool {
	return gap.tries >= starvedAfter && now-s.heardAt <= 2*m.cfg.MaxDelay
}

// noteStarved counts a repair that was lost on its way to a member that hears us.
func (m *Machine) noteStarved(repaired *slot) {
	if repaired.tries++; repaired.tries < shrinkAfter {
		return
	}
	repaired.tries = 0
	switch shared, size := m.cfg.Shared, min(len(repaired.Datagram), m.cfg.Shared.PathLimit()); {
	case size > tunnelSafe:
		shared.pathLimit = tunnelSafe
	case size > wire.MinDatagram:
		shared.pathLimit = wire.MinDatagram
	}
}

// PathLimit returns the size of the largest datagram not known to be lost for its size.
func (s *Shared) PathLimit() int {
	if s.pathLimit == 0 {
		return wire.MaxDatagram
	}
	return s.pathLimit
}
