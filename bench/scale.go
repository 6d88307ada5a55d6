package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/goftmp/go-ftmp/conformance"
	"github.com/goftmp/go-ftmp/internal/dev/netns"
	"github.com/goftmp/go-ftmp/sim"
)

// scale prints what one message at a time costs in each way and size of group.
func scale(ctx context.Context, hosts []netns.Host, duration time.Duration) error {
	var ways []way
	for _, transport := range []string{"multicast", "unicast", "tree"} {
		ways = append(ways, way{transport, "lamport", "safe"}, way{transport, "sequencer", "safe"}, way{transport, "sequencer", "agreed"})
	}
	measured := func(w way, members int) (float64, float64, error) {
		t := &trial{system: ours, purpose: latency, members: members, size: 100, duration: duration, way: w, juniorSends: true}
		s, err := t.run(ctx, hosts, "")
		return s.P50, s.DatagramsPerMessage, err
	}
	for _, table := range []struct {
		heading string
		sizes   []int
		measure func(way, int) (microseconds, datagrams float64, err error)
	}{{"Simulated", []int{3, 8, 16, 32, 64}, simulate}, {"Real", []int{3, 8, 16}, measured}} {
		fmt.Printf("\n| %s: µs / datagrams |", table.heading)
		for _, members := range table.sizes {
			fmt.Printf(" %d |", members)
		}
		fmt.Printf("\n|---|%s\n", strings.Repeat("---:|", len(table.sizes)))
		for _, w := range ways {
			fmt.Printf("| %s, %s, %s |", w.transport, w.order, w.delivery)
			for _, members := range table.sizes {
				microseconds, datagrams, err := table.measure(w, members)
				if err != nil {
					return err
				}
				fmt.Printf(" %s / %s |", thousands(microseconds), thousands(datagrams))
			}
			fmt.Println()
		}
	}
	return nil
}

// simulate has member 2 send, which is not the sequencer, and
// times each message to its own delivery. Idle heartbeats are not counted.
func simulate(w way, members int) (microseconds, datagrams float64, err error) {
	const messages = 100
	run := func(traffic string) (*sim.Result, error) {
		text := fmt.Sprintf("members %d transport %s order %s delivery %s\nuplink 125000000 latency 50us turnaround 5us\nat 1s wait 500ms\n%s",
			members, w.transport, w.order, w.delivery, traffic)
		scenario, err := sim.Parse("scale", strings.NewReader(text))
		if err != nil {
			return nil, err
		}
		result := sim.Run(scenario, sim.Options{})
		return result, result.Err
	}
	idle, err := run("")
	if err != nil {
		return 0, 0, err
	}
	busy, err := run(fmt.Sprintf("at 1s send 2 count %d size 100 every 2ms", messages))
	if err != nil {
		return 0, 0, err
	}
	sent := map[string]conformance.Event{}
	var took []float64
	for _, e := range busy.Trace {
		if e.Kind == conformance.Send {
			sent[e.Message] = e
		} else if send := sent[e.Message]; e.Kind == conformance.Message && e.Process == send.Process && len(took) < messages {
			took = append(took, float64(e.Time-send.Time)/1e3)
		}
	}
	slices.Sort(took)
	return median(took), (float64(busy.Datagrams) - float64(idle.Datagrams)) / messages, nil
}
