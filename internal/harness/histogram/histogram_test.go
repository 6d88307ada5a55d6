package histogram

import (
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestPercentilesMatchASortedList(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		samples := rapid.SliceOfN(rapid.Int64Range(0, 1e12), 1, 300).Draw(t, "samples")
		var h Histogram
		for _, d := range samples {
			h.Add(time.Duration(d))
		}
		slices.Sort(samples)
		for _, share := range []float64{0, 0.5, 0.99, 1} {
			want := float64(samples[int(share*float64(len(samples)-1))]) / 1e3
			if got := h.Microseconds(share); math.Abs(got-want) > want*0.004 {
				t.Fatalf("at %v: %v µs, want %v", share, got, want)
			}
		}
	})
}
