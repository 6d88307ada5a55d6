package wire_test

import (
	"fmt"
	"log"

	"github.com/goftmp/go-ftmp/wire"
)

func Example() {
	header := &wire.Header{Source: 7, Group: wire.GroupNamed("orders")}
	datagram := new(wire.Encoder).Append(nil, header, &wire.RemoveProcessor{Leaver: 3})
	message, err := new(wire.Decoder).Decode(datagram)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%d bytes from %d: %+v\n", len(datagram), message.Source, message.Body)
	// Output: 80 bytes from 7: &{Leaver:3}
}
