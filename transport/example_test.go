package transport_test

import (
	"fmt"
	"log"

	"github.com/goftmp/go-ftmp/transport"
)

func Example() {
	var network transport.Memory
	a, b, heard := network.Attach(), network.Attach(), make(chan string)
	a.Start(func([]transport.Datagram) {})
	b.Start(func(batch []transport.Datagram) { heard <- string(batch[0].Data) })
	if err := a.Send([]transport.Datagram{{Addr: b.Addr(), Data: []byte("hello")}}); err != nil {
		log.Fatal(err)
	}
	fmt.Println(<-heard, a.Close(), b.Close())
	// Output: hello <nil> <nil>
}
