// Locks is a lock service, and a job that one member runs. Start three, and kill the one that has the lock or the job.
//
//	locks -id 1
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/replica"
)

func main() {
	id := flag.Uint("id", 1, "this member: 1, 2 or 3")
	flag.Parse()
	node, err := ftmp.Start(ftmp.Config{ID: ftmp.ProcessorID(*id)}) // on loopback
	if err == nil {
		err = run(context.Background(), node, func(line string) { log.Print(line) })
	}
	log.Fatal(err)
}

func run(ctx context.Context, node *ftmp.Node, say func(string)) error {
	state := newLocks()
	r, err := replica.Start(ctx, node, replica.Config{Group: ftmp.GroupConfig{Name: "locks", Founders: []ftmp.ProcessorID{1, 2, 3}}}, state)
	if err != nil {
		return err
	}
	go func() {
		for r.Wait(ctx) == nil {
			if state.lock(ctx, r, node.ID(), "printer") == nil {
				say("has the printer")
				return
			}
		}
	}()
	for {
		leading, token, err := r.Lead(ctx)
		if err != nil {
			return err
		}
		for leading.Err() == nil {
			select {
			case <-time.After(time.Second):
				say(fmt.Sprint("runs the job with token ", token))
			case <-leading.Done():
			}
		}
	}
}
