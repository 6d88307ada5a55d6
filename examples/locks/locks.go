package main

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"slices"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/replica"
)

// locks is the replicated state. A command is + or -, and the name of a lock.
type locks struct {
	Members []ftmp.ProcessorID
	Queues  map[string][]ftmp.ProcessorID // the first of each holds the lock
	changed chan struct{}                 // is closed and replaced at each change
}

func newLocks() *locks {
	return &locks{Queues: map[string][]ftmp.ProcessorID{}, changed: make(chan struct{})}
}

func (*locks) Apply([]byte) []byte { panic("ApplyEntry is called instead") }

var _ replica.EntryApplier = (*locks)(nil)

func (l *locks) ApplyEntry(e replica.Entry) []byte {
	if name, release := bytes.CutPrefix(e.Command, []byte("-")); release {
		l.drop(string(name), e.From)
	} else if name := string(bytes.TrimPrefix(e.Command, []byte("+"))); slices.Contains(l.Members, e.From) && !slices.Contains(l.Queues[name], e.From) {
		l.Queues[name] = append(l.Queues[name], e.From)
	}
	l.wake()
	return nil
}

// ApplyChange frees the locks of members that are gone.
func (l *locks) ApplyChange(c replica.Change) {
	l.Members = c.Members
	for name := range l.Queues {
		l.drop(name, slices.Concat(c.Left, c.Failed)...)
	}
	l.wake()
}

func (l *locks) drop(name string, ids ...ftmp.ProcessorID) {
	if l.Queues[name] = slices.DeleteFunc(l.Queues[name], func(id ftmp.ProcessorID) bool { return slices.Contains(ids, id) }); len(l.Queues[name]) == 0 {
		delete(l.Queues, name)
	}
}

func (l *locks) wake() {
	close(l.changed)
	l.changed = make(chan struct{})
}

func (l *locks) Snapshot() (io.WriterTo, error) {
	data, err := json.Marshal(l)
	return bytes.NewReader(data), err
}

func (l *locks) Restore(snapshot io.Reader) error {
	defer l.wake()
	clear(l.Queues)
	return json.NewDecoder(snapshot).Decode(l)
}

// lock waits until this member holds a lock. If it fails meanwhile, it loses its place, and asks again.
func (l *locks) lock(ctx context.Context, r *replica.Replica, self ftmp.ProcessorID, name string) error {
	for {
		var place int
		var changed chan struct{}
		err := r.Read(ctx, func() { place, changed = slices.Index(l.Queues[name], self), l.changed })
		if err != nil || place == 0 {
			return err
		}
		if place < 0 {
			if _, err := r.Apply(ctx, []byte("+"+name)); err != nil {
				return err
			}
		}
		select {
		case <-changed:
		case <-r.Stopped():
		case <-ctx.Done():
		}
	}
}
