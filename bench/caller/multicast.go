package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/goftmp/go-ftmp/ftmp"
)

// countEvery is how many messages a reader adds to the count at once.
const countEvery = 64

// multicast joins the groups, and returns a reader and a sender that use the batch calls, or else Events and Send.
func (m *member) multicast(ctx context.Context, batches bool) (load, error) {
	var idle []*ftmp.Group
	for i := range m.idleGroups {
		g, err := m.node.StartJoin(m.group(fmt.Sprint("idle ", i)))
		if err != nil {
			return nil, err
		}
		idle = append(idle, g)
	}
	for _, g := range idle {
		if err := g.Wait(ctx); err != nil {
			return nil, err
		}
	}
	g, err := m.node.Join(ctx, m.group("bench"))
	if err != nil {
		return nil, err
	}
	batch := slices.Repeat([][]byte{make([]byte, m.size)}, max(64<<10/m.size, 1))
	if batches {
		return load{
			func() error { return m.readBatches(ctx, g) },
			m.repeat(func() error { _, err := g.SendBatch(ctx, batch); return err }),
		}, nil
	}
	return load{func() error { return m.readEvents(ctx, g) }, m.repeat(func() error { return g.Send(ctx, batch[0]) })}, nil
}

func (m *member) readBatches(ctx context.Context, g *ftmp.Group) error {
	for events := make([]ftmp.Event, 1024); ; {
		n, err := g.ReadBatch(ctx, events)
		if m.count.Add(int64(n)); err != nil {
			return err
		}
	}
}

func (m *member) readEvents(ctx context.Context, g *ftmp.Group) error {
	n := 0
	for e, err := range g.Events(ctx) {
		if err != nil {
			return err
		}
		if n += len(e.Data) / m.size; n == countEvery {
			m.count.Add(countEvery)
			n = 0
		}
	}
	return ftmp.ErrClosed
}
