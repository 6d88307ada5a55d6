package miop_test

import (
	"context"
	"fmt"
	"log"

	"github.com/goftmp/go-ftmp/corba/miop"
	"github.com/goftmp/go-ftmp/transport"
)

func Example() {
	ctx := context.Background()
	group, err := miop.ParseGroup("corbaloc:miop:1.0@1.0-shop-7/239.1.2.3:5000")
	if err != nil {
		log.Fatal(err)
	}
	var network transport.Memory
	var endpoints [2]*miop.Endpoint
	for i := range endpoints {
		if endpoints[i], err = miop.Open(miop.Config{Group: group, Reliable: &miop.ReMIOP{}, Transport: network.Attach()}); err != nil {
			log.Fatal(err)
		}
	}
	if err := endpoints[0].Send(ctx, group.Request("restock", nil)); err != nil {
		log.Fatal(err)
	}
	message, err := endpoints[1].Receive(ctx)
	if request, ours := group.ParseRequest(message); ours {
		fmt.Println(request.Operation, err, endpoints[0].Close(ctx), endpoints[1].Close(ctx))
	}
	// Output: restock <nil> <nil> <nil>
}
