package directory_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"
	"time"

	"github.com/goftmp/go-ftmp/directory"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/transport"
)

func Example() {
	ctx, alone := context.Background(), []ftmp.ProcessorID{1}
	node, err := ftmp.Start(ftmp.Config{ID: 1, Transport: new(transport.Memory).Attach()})
	if err != nil {
		log.Fatal(err)
	}
	allocator, err := directory.StartAllocator(ctx, node, directory.AllocatorConfig{
		Domain: "lab.example", Range: netip.MustParsePrefix("239.255.71.0/24"), Lease: time.Second,
		Group: ftmp.GroupConfig{Founders: alone},
	})
	if err != nil {
		log.Fatal(err)
	}
	client, err := directory.NewClient(node, directory.ClientConfig{})
	if err != nil {
		log.Fatal(err)
	}
	orders, err := client.Join(ctx, ftmp.GroupConfig{Name: "orders@lab.example", Founders: alone})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(orders.Entry().Address, orders.Leave(ctx), allocator.Close(ctx), node.Close())
	// Output: 239.255.71.0:7084 <nil> <nil> <nil>
}
