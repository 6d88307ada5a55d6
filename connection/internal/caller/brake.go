package caller

import (
	"math"
	"time"

	"github.com/goftmp/go-ftmp/connection/internal/record"
)

// brake is the limit that a donor sets on calls while its joiner catches up.
// The donor repeats it, so it lapses if the donor dies.
type brake struct {
	on     bool
	credit int // bytes
	until  time.Duration
}

func (b *brake) set(r *record.Record, until time.Duration) {
	*b = brake{on: r.Flags&record.FlagHold != 0, credit: int(min(r.Number, math.MaxInt32)), until: until}
}

func (b *brake) holds() bool { return b.on && b.credit <= 0 }

func (b *brake) spend(request int) {
	if b.on {
		b.credit -= request + record.Overhead/2
	}
}

func (b *brake) lapse(now time.Duration) { b.on = b.on && now < b.until }
