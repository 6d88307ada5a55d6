package ring

import (
	"testing"

	"pgregory.net/rapid"
)

func TestQueueMatchesASlice(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var q Queue[int]
		var twin []int
		for _, n := range rapid.SliceOfN(rapid.IntRange(-3, 9), 0, 200).Draw(t, "ops") {
			if n < 0 && len(twin) > 0 {
				q.Pop()
				twin = twin[1:]
			} else {
				q.Push(n)
				twin = append(twin, n)
			}
			if q.Len() != len(twin) {
				t.Fatalf("Len = %d, want %d", q.Len(), len(twin))
			}
			for i, want := range twin {
				if *q.At(i) != want {
					t.Fatalf("At(%d) = %d, want %d", i, *q.At(i), want)
				}
			}
		}
	})
}
