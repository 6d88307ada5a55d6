package health

import (
	"testing"
	"time"
)

const ms = time.Millisecond

func TestALongWaitExcusesLaterOnesOnlyUntilTheLinkHasBeenQuickForAWhile(t *testing.T) {
	var (
		lag   Lag
		acked uint64
	)
	observe := func(held uint64, d time.Duration) {
		for range d / ms {
			lag.Observe(ms, 1, 0, []uint64{held, 0}, func(_, source int) uint64 { return []uint64{acked, 0}[source] })
		}
	}
	observe(1, 100*ms)
	acked = 1
	if observe(2, 300*ms); lag.Unusual() != 0 {
		t.Errorf("just after a wait of 100ms, %v of 300ms are unusual", lag.Unusual())
	}
	acked = 2
	observe(2, 2*time.Second)
	if observe(3, 300*ms); lag.Unusual() < 290*ms {
		t.Errorf("after a quick spell, only %v of 300ms are unusual", lag.Unusual())
	}
}

func TestManyDelaysAreStarvationAndOnePauseIsNot(t *testing.T) {
	const heartbeat, timeout = 100 * ms, time.Second
	starved := func(delays ...time.Duration) bool {
		var (
			p   Punctuality
			now time.Duration
		)
		for i := 0; now < timeout; i++ {
			now += heartbeat
			p.Expect(now)
			now += delays[i%len(delays)]
			p.Ran(now, heartbeat, timeout)
		}
		return p.Starved()
	}
	if often, once, never := starved(heartbeat), starved(5*timeout), starved(0); !often || once || never {
		t.Errorf("starved when late often: %v, once: %v, never: %v", often, once, never)
	}
}
