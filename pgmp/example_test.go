package pgmp_test

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/goftmp/go-ftmp/lamport"
	"github.com/goftmp/go-ftmp/pgmp"
	"github.com/goftmp/go-ftmp/wire"
)

// A sole founder listens for a live group, and then founds one.
func Example() {
	m := pgmp.New(0, pgmp.Config{
		ID: 1, Voter: true, Founders: []wire.ProcessorID{1}, Heartbeat: 50 * time.Millisecond, Timeout: time.Second,
		Clock: &lamport.Clock{}, Rand: rand.New(rand.NewPCG(1, 2)),
	})
	for now := time.Duration(0); m.Phase() == pgmp.Joining; now += 50 * time.Millisecond {
		m.Tick(now, nil)
		for _, effect := range m.Effects() {
			if install, ok := effect.(pgmp.Install); ok {
				fmt.Println("view", install.View.Number, "of", install.Joined, "at", now)
			}
		}
	}
	// Output: view 1 of [1] at 500ms
}
