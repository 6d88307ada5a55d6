// Package histogram finds percentiles of any number of durations in fixed memory.
package histogram

import (
	"math/bits"
	"time"
)

// precision is the bits kept of each duration, which makes results right to 0.4%.
const precision = 8

// Histogram counts durations. The zero value is empty.
type Histogram struct {
	counts [64][1 << precision]uint32 // by the bits dropped, then the bits kept
	total  int
}

// Add counts one duration.
func (h *Histogram) Add(d time.Duration) {
	d = max(d, 0)
	dropped := max(0, bits.Len64(uint64(d))-precision)
	h.counts[dropped][d>>dropped]++
	h.total++
}

// Microseconds returns the duration that a share of those counted do not exceed,
// or zero if there are none.
func (h *Histogram) Microseconds(share float64) float64 {
	rank := int(share * float64(h.total-1))
	for dropped := range h.counts {
		for kept, count := range h.counts[dropped] {
			if rank -= int(count); rank < 0 && count > 0 {
				return float64(kept<<dropped+1<<dropped/2) / 1e3
			}
		}
	}
	return 0
}
