package lamport

import (
	"testing"

	"pgregory.net/rapid"
)

func TestTickPassesEverythingSeenAndNoMore(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var clock Clock
		var highest Timestamp
		for _, seen := range rapid.SliceOf(rapid.Uint64Max(uint64(Max))).Draw(t, "seen") {
			clock.Observe(Timestamp(seen))
			highest = max(highest, Timestamp(seen)) + 1
			if got := clock.Tick(); got != highest || clock.Now() != highest {
				t.Fatalf("Tick = %d and Now = %d, want %d", got, clock.Now(), highest)
			}
		}
	})
}
