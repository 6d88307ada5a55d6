package rmp_test

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/goftmp/go-ftmp/rmp"
	"github.com/goftmp/go-ftmp/wire"
)

// The second message overtakes the first, which is asked for.
func Example() {
	m := rmp.New(rmp.Config{
		Self: 1, Members: 2, Window: 8, MaxDelay: time.Second, Rand: rand.New(rand.NewPCG(1, 2)), Shared: &rmp.Shared{},
		Up: func(_ int, msg *rmp.Message) []byte {
			fmt.Printf("up: %s\n", msg.Head)
			return nil
		},
	})
	m.Grant()
	m.Receive(0, 0, 2, &rmp.Message{Head: []byte("second")})
	m.Requests(m.Deadline(), func(r *wire.RetransmitRequest) { fmt.Println("missing:", r.Ranges) })
	m.Receive(time.Second, 0, 1, &rmp.Message{Head: []byte("first")})
	// Output:
	// missing: [{1 1}]
	// up: first
	// up: second
}
