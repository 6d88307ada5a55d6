package gateway_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"

	"github.com/goftmp/go-ftmp/corba/gateway"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/transport"
)

func Example() {
	ctx := context.Background()
	node, err := ftmp.Start(ftmp.Config{ID: 1, Transport: new(transport.Memory).Attach()})
	if err != nil {
		log.Fatal(err)
	}
	g, err := gateway.Start(ctx, node, gateway.Config{
		Group:   ftmp.GroupConfig{Name: "names", Founders: []ftmp.ProcessorID{1}},
		Backend: "127.0.0.1:12809",
		Dial:    new(server).dial, // stands in for an ORB that listens there
	})
	if err != nil {
		log.Fatal(err)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	served := make(chan error)
	go func() { served <- g.Serve(listener) }()
	fmt.Println(g.Err(), errors.Join(g.Close(ctx), <-served, node.Close()))
	// Output: <nil> <nil>
}
