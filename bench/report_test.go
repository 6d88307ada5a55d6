package main

import (
	"strings"
	"testing"
	"time"

	"github.com/goftmp/go-ftmp/internal/harness/workload"
)

func TestTheReportHasMediansSpreadAndVerdicts(t *testing.T) {
	all := results(plan(time.Second))
	fill := func(system, name string, rates ...float64) *trial {
		found := all.find(system, name)
		for _, rate := range rates {
			found.samples = append(found.samples, sample{Result: workload.Result{MessagesPerSecond: rate}})
		}
		return found
	}
	filled := results{
		fill(bare, "plain ceiling", 100_000), fill(ours, "100 B", 3.3e6, 2.7e6, 3e6), fill(ours, "1000 B", 200_000), fill(hashiRaft, "100 B", 123_456),
	}
	text := report(filled) + verdicts(filled)
	for _, want := range []string{
		"| 100 B | 3,000,000 ±10% |  | 123,000 ±0% |  |",
		"| 100 B, to the plain ceiling | ≥ 2 | 2.04 | met |",
		"| 1000 B, to the plain ceiling | ≥ 2.8 | 1.36 | **missed** |",
	} {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in\n%s", want, text)
		}
	}
}
