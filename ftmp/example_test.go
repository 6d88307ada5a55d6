package ftmp_test

import (
	"context"
	"fmt"
	"log"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/transport"
)

func Example() {
	ctx := context.Background()
	node, err := ftmp.Start(ftmp.Config{ID: 1, Transport: new(transport.Memory).Attach()})
	if err != nil {
		log.Fatal(err)
	}
	group, err := node.Join(ctx, ftmp.GroupConfig{Name: "hello", Founders: []ftmp.ProcessorID{1}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(group.Send(ctx, []byte("hello")), node.Close())
	for event, err := range group.Events(ctx) {
		fmt.Printf("%v %v %q %v\n", event.Kind, event.View.Members, event.Data, err)
	}
	// Output:
	// <nil> <nil>
	// view [1] "" <nil>
	// message [1] "hello" <nil>
	// left [1] "" <nil>
}
