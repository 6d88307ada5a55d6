package connection_test

import (
	"bytes"
	"context"
	"fmt"
	"log"

	"github.com/goftmp/go-ftmp/connection"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/transport"
)

func Example() {
	ctx := context.Background()
	node, err := ftmp.Start(ftmp.Config{ID: 1, Transport: new(transport.Memory).Attach()})
	if err != nil {
		log.Fatal(err)
	}
	host, err := connection.NewHost(node)
	if err != nil {
		log.Fatal(err)
	}
	server, err := host.Serve(ctx, connection.ServerConfig{
		Group: ftmp.GroupConfig{Name: "shout", Founders: []ftmp.ProcessorID{1}},
		Handle: func(_ context.Context, request connection.Request) ([]byte, error) {
			return bytes.ToUpper(request.Data), nil
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	conn, err := host.Dial(ctx, connection.DialConfig{Server: server.Name()})
	if err != nil {
		log.Fatal(err)
	}
	result, err := conn.Call(ctx, []byte("hello"), connection.First())
	fmt.Println(string(result.Data), err, host.Close(ctx), node.Close())
	// Output: HELLO <nil> <nil> <nil>
}
