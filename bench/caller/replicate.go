package main

import (
	"context"
	"io"
	"strings"
	"time"

	"github.com/goftmp/go-ftmp/connection"
	"github.com/goftmp/go-ftmp/replica"
)

var server = connection.DialConfig{Server: connection.Name{Group: "bench"}}

// counter is a state machine that only counts.
type counter struct{ *member }

func (c counter) Apply([]byte) []byte          { c.count.Add(1); return nil }
func (counter) Snapshot() (io.WriterTo, error) { return strings.NewReader(""), nil }
func (counter) Restore(io.Reader) error        { return nil }

// replicate starts a replica, and returns its callers.
func (m *member) replicate(ctx context.Context, calls string) (work load, err error) {
	host, err := connection.NewHost(m.node)
	if err != nil {
		return nil, err
	}
	r, err := replica.Start(ctx, m.node, replica.Config{Group: m.group(server.Server.Group), Host: host}, counter{m})
	if err != nil {
		return nil, err
	}
	for len(r.Status().Members) < m.members+m.idleClients {
		time.Sleep(10 * time.Millisecond)
	}
	command := make([]byte, m.size)
	switch {
	case m.id > m.senders:
		return load{func() error { <-r.Stopped(); return r.Wait(ctx) }}, nil
	case calls == "submit":
		return load{func() error { return m.submit(ctx, r, command) }}, nil
	case calls == "call":
		return m.dial(ctx, host, command)
	}
	for range m.inFlight {
		work = append(work, m.repeat(func() error { _, err := r.Apply(ctx, command); return err }))
	}
	return work, nil
}

// submit keeps futures under way, which is how Raft is driven.
func (m *member) submit(ctx context.Context, r *replica.Replica, command []byte) (err error) {
	futures := make([]*connection.Call, m.inFlight)
	for i := 0; err == nil; i = (i + 1) % m.inFlight {
		if futures[i] != nil {
			_, err = futures[i].Wait(ctx)
		}
		if err == nil {
			futures[i], err = r.Submit(ctx, command)
		}
	}
	return err
}

// dial spreads the callers over connections of their own.
func (m *member) dial(ctx context.Context, host *connection.Host, command []byte) (work load, err error) {
	conns := make([]*connection.Conn, m.connections)
	for i := range conns {
		if conns[i], err = host.Dial(ctx, server); err != nil {
			return nil, err
		}
	}
	for i := range m.inFlight {
		work = append(work, m.repeat(func() error { _, err := conns[i%len(conns)].Call(ctx, command, connection.First()); return err }))
	}
	return work, nil
}

// beIdleClients connects each from a node of its own, and lasts until the process is ended.
func (m *member) beIdleClients(ctx context.Context) error {
	for i := range m.idleClients {
		node, err := startNode(m.members + 1 + i)
		if err != nil {
			return err
		}
		host, err := connection.NewHost(node)
		if err != nil {
			return err
		}
		if _, err := host.Dial(ctx, server); err != nil {
			return err
		}
	}
	<-ctx.Done()
	return ctx.Err()
}
