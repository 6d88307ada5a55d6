package main

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"

	"github.com/goftmp/go-ftmp/internal/dev/netns"
	"github.com/goftmp/go-ftmp/internal/dev/release"
)

// buildRelease builds the last release's command from git.
func buildRelease(ctx context.Context) error {
	tree, err := release.Extract(ctx, tool("release"))
	if err != nil {
		return err
	}
	return tree.Build(ctx, "./cmd/ftmp", tool("released-ftmp"))
}

// compareRelease runs each case with today's command and the release's back to
// back, each first in turn. It reports the ratios of those pairs, which a slow spell of the machine moves least.
func compareRelease(ctx context.Context, hosts []netns.Host, o options, only *regexp.Regexp) error {
	cases := []string{"100 B", "1000 B", "1000 B, unicast", "1000 B, offload off", "1000 B, sealed", "one at a time"}
	fmt.Println("| Case | Today | The release | Ratio, median | Least | Most |\n|---|---:|---:|---:|---:|---:|")
	for _, today := range plan(o.duration) {
		if today.system != ours || !slices.Contains(cases, today.name) || !only.MatchString(today.String()) {
			continue
		}
		before := *today
		before.system = released
		var ratios []float64
		for run, pair := 0, []*trial{today, &before}; run < o.runs; run++ {
			if err := errors.Join(pair[0].measure(ctx, hosts), pair[1].measure(ctx, hosts)); err != nil {
				return fmt.Errorf("%s: %w", today.name, err)
			}
			ratios = append(ratios, today.samples[run].figure(today.purpose)/before.samples[run].figure(today.purpose))
			slices.Reverse(pair)
		}
		slices.Sort(ratios)
		unit := map[purpose]string{throughput: "msg/s", latency: "p50 in µs"}[today.purpose]
		fmt.Printf("| %s, %s | %s | %s | %.2f | %.2f | %.2f |\n", today.name, unit, today.cell(), before.cell(), median(ratios), ratios[0], ratios[len(ratios)-1])
	}
	return nil
}
