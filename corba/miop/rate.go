package miop

import "time"

// burst is how far sending may fall behind its schedule and still catch up, since timers are coarse.
const burst = 2 * time.Millisecond

// rate is the paper's flow control: the slowest receiver moves the sender
// between Rmin and Rmax, in ten steps.
type rate struct {
	cfg    *ReMIOP
	bits   int64 // a second
	nextAt time.Duration
	sent   int    // in this period, which is a tenth of the buffer
	lag    uint64 // the most packets that a receiver has been behind in it
}

func newRate(cfg *ReMIOP) rate { return rate{cfg: cfg, bits: (cfg.MinRate + cfg.MaxRate) / 2} }

// spend takes the time that a datagram needs.
func (r *rate) spend(now time.Duration, size int) {
	r.nextAt = max(r.nextAt, now-burst) + time.Duration(int64(size)*8*int64(time.Second)/r.bits)
	if r.sent++; r.sent < r.cfg.Buffer/10 {
		return
	}
	switch step, size := (r.cfg.MaxRate-r.cfg.MinRate)/10, uint64(r.cfg.Buffer); {
	case r.lag > size/2:
		r.bits = r.cfg.MinRate
	case r.lag > size/5:
		r.bits = max(r.bits-step, r.cfg.MinRate)
	default:
		r.bits = min(r.bits+step, r.cfg.MaxRate)
	}
	r.sent, r.lag = 0, 0
}
