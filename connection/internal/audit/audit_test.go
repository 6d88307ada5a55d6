package audit

import "testing"

func BenchmarkAddingAResult(b *testing.B) {
	a, result := New(), make([]byte, 100)
	for i := uint64(0); b.Loop(); i++ {
		a.Add(i, result)
	}
}
