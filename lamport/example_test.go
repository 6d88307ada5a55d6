package lamport_test

import (
	"fmt"

	"github.com/goftmp/go-ftmp/lamport"
)

func Example() {
	var sender, receiver lamport.Clock
	question := sender.Tick()
	receiver.Observe(question)
	fmt.Println(question, receiver.Tick())
	// Output: 1 2
}
