package sim_test

import (
	"fmt"
	"log"
	"strings"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/sim"
)

// auction is a replicated application: each member bids once, and the bid
// that is ordered first wins.
type auction struct {
	winner ftmp.ProcessorID
}

func (a *auction) Deliver(e ftmp.Event) {
	if e.Kind == ftmp.EventMessage && a.winner == 0 {
		a.winner = e.From
	}
}

func Example() {
	scenario, err := sim.Parse("auction", strings.NewReader(`
		members 3
		jitter 1ms
		at 1s loss 30% for 2s`))
	if err != nil {
		log.Fatal(err)
	}
	agreed := 0
	for seed := range uint64(50) {
		var replicas []*auction
		result := sim.Run(scenario.WithSeed(seed), sim.Options{NewApp: func(m *sim.Member) sim.App {
			m.After(2*time.Second, func() {
				if err := m.Send("default", []byte("bid")); err != nil {
					m.Fail(err)
				}
			})
			replicas = append(replicas, &auction{})
			return replicas[len(replicas)-1]
		}})
		if result.Err != nil {
			log.Fatal(result.Err)
		}
		if w := replicas[0].winner; w != 0 && w == replicas[1].winner && w == replicas[2].winner {
			agreed++
		}
	}
	fmt.Println("the replicas agree in", agreed, "of 50 runs")
	// Output: the replicas agree in 50 of 50 runs
}
