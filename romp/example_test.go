package romp_test

import (
	"fmt"
	"time"

	"github.com/goftmp/go-ftmp/lamport"
	"github.com/goftmp/go-ftmp/romp"
)

// A message waits until the other member holds it, and can send nothing that precedes it.
func Example() {
	var clock lamport.Clock
	m := romp.New(romp.Config{Self: 0, Members: 2, Heartbeat: time.Second, Clock: &clock})
	m.Hold(0, clock.Tick())
	fmt.Println(m.Next())
	m.Reach(1, 0, 2)
	m.Acknowledge(1, 0, []uint64{1, 0})
	fmt.Println(m.Next())
	// Output:
	// 0 0 false
	// 0 1 true
}
