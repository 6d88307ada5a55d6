package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/harness/chaos"
	"github.com/goftmp/go-ftmp/replica"
)

// story is a state machine that appends each command to a text.
type story struct{ text string }

func (s *story) Apply(command []byte) []byte {
	s.text += string(command)
	return nil
}

func (s *story) Snapshot() (io.WriterTo, error) { return strings.NewReader(s.text), nil }

func (s *story) Restore(snapshot io.Reader) error {
	text, err := io.ReadAll(snapshot)
	s.text = string(text)
	return err
}

// demoReplica is one start of a durable replica.
type demoReplica struct {
	*replica.Replica
	story
	link *chaos.Transport
	node *ftmp.Node
}

// outlast shows that a durable state outlasts a stop of all its replicas.
func (d *demo) outlast(ctx context.Context) (err error) {
	dir, err := os.MkdirTemp("", "ftmp-demo")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	d.out.printf("\nNow each member runs a replica with a data directory, and adds a word to their state.\n")
	before, err := d.live(ctx, dir, []string{"red ", "green ", "blue "})
	if err != nil {
		return err
	}
	d.out.printf("\nAll three are killed at once. They start again, and find the state on their disks.\n")
	after, err := d.live(ctx, dir, nil)
	if err == nil && (after != before || after[0] != after[1] || after[0] != after[2]) {
		return errViolated
	}
	return err
}

// live starts the replicas, has each add its word if there are any, shows their states, and kills them.
func (d *demo) live(ctx context.Context, dir string, words []string) (states [3]string, err error) {
	var replicas [len(states)]demoReplica
	each := func(do func(i int, r *demoReplica) error) error {
		var errs [len(states)]error
		var all sync.WaitGroup
		for i := range replicas {
			all.Go(func() { errs[i] = do(i, &replicas[i]) })
		}
		all.Wait()
		return errors.Join(errs[:]...)
	}
	defer func() { err = errors.Join(err, each(func(_ int, r *demoReplica) error { return r.kill() })) }()
	if err := each(func(i int, r *demoReplica) error {
		err := d.startReplica(ctx, r, ftmp.ProcessorID(i+1), filepath.Join(dir, fmt.Sprint(i+1)))
		if err == nil && words != nil {
			_, err = r.Replica.Apply(ctx, []byte(words[i]))
		}
		return err
	}); err != nil {
		return states, err
	}
	if err = each(func(i int, r *demoReplica) error { return r.Read(ctx, func() { states[i] = r.text }) }); err == nil {
		d.row(states[:])
	}
	return states, err
}

func (d *demo) startReplica(ctx context.Context, r *demoReplica, id ftmp.ProcessorID, dir string) (err error) {
	if r.node, r.link, err = d.startNode(id); err != nil {
		return err
	}
	cfg := replica.Config{Group: ftmp.GroupConfig{Name: d.name + "-durable", Founders: []ftmp.ProcessorID{1, 2, 3}}, DataDir: dir}
	// A replica that is killed within its process lets go of its directory a moment later.
	for r.Replica, err = replica.Start(ctx, r.node, cfg, &r.story); errors.Is(err, replica.ErrLocked) && ctx.Err() == nil; {
		time.Sleep(10 * time.Millisecond)
		r.Replica, err = replica.Start(ctx, r.node, cfg, &r.story)
	}
	return err
}

func (r *demoReplica) kill() error {
	if r.node == nil {
		return nil
	}
	if r.link.Cut.Store(true); r.Replica != nil {
		ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
		defer cancel()
		_ = r.Close(ctx) // it is cut off, so it cannot leave in good order
	}
	return r.node.Close()
}
