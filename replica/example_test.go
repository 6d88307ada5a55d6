package replica_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"strings"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/replica"
	"github.com/goftmp/go-ftmp/transport"
)

// journal is a state machine that appends each command to a text.
type journal struct{ text string }

func (j *journal) Apply(command []byte) []byte {
	j.text += string(command)
	return nil
}

func (j *journal) Snapshot() (io.WriterTo, error) { return strings.NewReader(j.text), nil }

func (j *journal) Restore(snapshot io.Reader) error {
	text, err := io.ReadAll(snapshot)
	j.text = string(text)
	return err
}

func Example() {
	ctx := context.Background()
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	var network transport.Memory
	cfg := replica.Config{Group: ftmp.GroupConfig{Name: "journal", Founders: []ftmp.ProcessorID{1}}}

	for id, words := range []string{"first ", "second"} {
		node, err := ftmp.Start(ftmp.Config{ID: ftmp.ProcessorID(id + 1), Transport: network.Attach()})
		check(err)
		defer func() { check(node.Close()) }()

		state := &journal{}
		r, err := replica.Start(ctx, node, cfg, state) // the second is sent a snapshot
		check(err)
		_, err = r.Apply(ctx, []byte(words))
		check(err)
		check(r.Read(ctx, func() { fmt.Printf("replica %d has %q\n", node.ID(), state.text) }))
	}
	// Output:
	// replica 1 has "first "
	// replica 2 has "first second"
}
