// Hello is a first program. Run it in three terminals, with the ids 1, 2 and 3.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"log/slog"

	"github.com/goftmp/go-ftmp/ftmp"
)

func main() {
	id := flag.Uint("id", 1, "this processor: 1, 2 or 3")
	flag.Parse()
	if err := run(context.Background(), ftmp.ProcessorID(*id)); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, id ftmp.ProcessorID) error {
	node, err := ftmp.Start(ftmp.Config{ID: id, Logger: slog.Default()}) // on loopback
	if err != nil {
		return err
	}
	defer node.Close()

	group, err := node.Join(ctx, ftmp.GroupConfig{Name: "hello", Founders: []ftmp.ProcessorID{1, 2, 3}})
	if err != nil {
		return err
	}
	if err := group.Send(ctx, fmt.Appendf(nil, "hello from %d", id)); err != nil {
		return err
	}
	for event, err := range group.Events(ctx) { // the same order on every member
		if err != nil {
			return err
		}
		switch event.Kind {
		case ftmp.EventView:
			fmt.Println("members:", event.View.Members)
		case ftmp.EventMessage:
			fmt.Printf("%q\n", event.Data)
		}
	}
	return nil
}
