package main

import (
	"context"
	"fmt"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/transport"
)

func Example() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	var network transport.Memory
	fmt.Println(run(ctx, func(id ftmp.ProcessorID) ftmp.Config { return ftmp.Config{ID: id, Transport: network.Attach()} }))
	// Output:
	// balances [10 30 60]
	// balances [10 30 60]
	// balances [10 30 60]
	// <nil>
}
