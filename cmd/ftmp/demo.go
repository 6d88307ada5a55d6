package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/goftmp/go-ftmp/conformance"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/harness/chaos"
	"github.com/goftmp/go-ftmp/internal/harness/record"
)

const (
	demoLimit = 18 * time.Second
	demoLoss  = 0.1
	demoRound = 3 // messages from each member
)

func demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "demo",
		Short:   "Watch three members agree through packet loss and a crash, and keep their state through a stop of all",
		Example: "  ftmp demo",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, cancel := context.WithTimeout(cmd.Context(), demoLimit)
			defer cancel()
			d := &demo{out: &printer{w: cmd.OutOrStdout()}}
			if err := tryMulticast(); err != nil {
				cmd.PrintErrf("Multicast does not work on loopback here (%v), so the demo uses unicast.\n", err)
				d.network.unicast = true
			}
			return d.run(ctx)
		},
	}
}

type demo struct {
	out     *printer
	network loopback
	name    string
	members [3]*demoMember // those that run, by id less one
	history []*demoMember
}

// demoMember is one start of a processor. One goroutine at a time drives it.
type demoMember struct {
	id      ftmp.ProcessorID
	process string
	link    *chaos.Transport
	node    *ftmp.Node
	group   *ftmp.Group
	trace   []conformance.Event
	shown   int // how much of the trace is printed
}

func (d *demo) run(ctx context.Context) error {
	// Two demos at once must not join each other.
	d.name = fmt.Sprintf("demo-%x", rand.Uint64())
	defer func() {
		for i := range d.members {
			d.kill(i)
		}
	}()
	d.out.printf("Three members on loopback sockets. Each loses %.0f%% of what is sent to it.\n\n", demoLoss*100)
	d.row([]string{"member 1", "member 2", "member 3"})
	for _, act := range []struct {
		caption string
		before  func()
	}{
		{"All three found a group, and send at once.", func() { d.members = [3]*demoMember{{id: 1}, {id: 2}, {id: 3}} }},
		{"Member 3 is killed. The others carry on.", func() { d.kill(2) }},
		{"Member 3 starts again, and is taken back.", func() { d.members[2] = &demoMember{id: 3} }},
	} {
		d.out.printf("\n%s\n", act.caption)
		act.before()
		if err := d.act(ctx); err != nil {
			return err
		}
		d.show()
	}

	var trace []conformance.Event
	var lost uint64
	for _, m := range d.members {
		m.record(conformance.Event{Kind: conformance.Settled})
	}
	for _, m := range d.history {
		trace, lost = append(trace, m.trace...), lost+m.link.Lost.Load()
	}
	d.out.printf("\n%d datagrams were dropped on purpose. The conformance checker's verdict:\n", lost)
	if err := judge(d.out.w, trace, 0); err != nil {
		return err
	}
	return errors.Join(d.outlast(ctx), d.out.err)
}

// act has each member wait for a view of all that run, send, and read what all sent.
func (d *demo) act(ctx context.Context) error {
	var running []*demoMember
	for _, m := range d.members {
		if m == nil {
			continue
		}
		if running = append(running, m); m.process == "" {
			d.history = append(d.history, m)
			m.process = fmt.Sprintf("p%d.%d", m.id, len(d.history))
		}
	}
	errs := make([]error, len(running))
	var all sync.WaitGroup
	for i, m := range running {
		all.Go(func() {
			if m.group == nil {
				errs[i] = d.start(ctx, m)
			}
			if errs[i] == nil {
				errs[i] = m.exchange(ctx, len(running))
			}
		})
	}
	all.Wait()
	return errors.Join(errs...)
}

func (d *demo) startNode(id ftmp.ProcessorID) (*ftmp.Node, *chaos.Transport, error) {
	cfg, err := d.network.open(id)
	if err != nil {
		return nil, nil, err
	}
	link := &chaos.Transport{Transport: cfg.Transport, Loss: demoLoss}
	cfg.Transport = link
	node, err := ftmp.Start(cfg)
	if err != nil {
		return nil, nil, errors.Join(err, link.Close())
	}
	return node, link, nil
}

func (d *demo) start(ctx context.Context, m *demoMember) (err error) {
	if m.node, m.link, err = d.startNode(m.id); err != nil {
		return err
	}
	m.record(conformance.Event{Kind: conformance.Join, ID: uint32(m.id)})
	if m.group, err = m.node.Join(ctx, ftmp.GroupConfig{Name: d.name, Founders: []ftmp.ProcessorID{1, 2, 3}}); err != nil {
		return errors.Join(err, m.node.Close())
	}
	return nil
}

func (d *demo) kill(i int) {
	if m := d.members[i]; m != nil && m.group != nil {
		chaos.Kill(m.link, m.node, m.group)
	}
	d.members[i] = nil
}

func (m *demoMember) exchange(ctx context.Context, members int) error {
	expected, sent := members*demoRound, false
	for e, err := range m.group.Events(ctx) {
		if err != nil {
			return fmt.Errorf("member %d: %w", m.id, err)
		}
		r := record.Event(e)
		if e.Kind == ftmp.EventMessage {
			r.Message, r.Data = string(e.Data), string(e.Data)
			expected--
		}
		if m.record(r); expected == 0 {
			break
		}
		if e.Kind == ftmp.EventView && len(e.View.Members) == members && !sent {
			sent = true
			if err := m.send(ctx, e.View.Number); err != nil {
				return fmt.Errorf("member %d: %w", m.id, err)
			}
		}
	}
	return nil
}

func (m *demoMember) send(ctx context.Context, view uint64) error {
	for i := range demoRound {
		text := fmt.Sprintf("%s-%d.%d", []string{"red", "green", "blue"}[m.id-1], view, i+1)
		m.record(conformance.Event{Kind: conformance.Send, Message: text, Data: text})
		if err := m.group.Send(ctx, []byte(text)); err != nil {
			return err
		}
		// Messages sent together would share a datagram, and not interleave.
		time.Sleep(rand.N(4 * time.Millisecond))
	}
	return nil
}

func (m *demoMember) record(e conformance.Event) {
	e.Process, e.Group = m.process, ""
	m.trace = append(m.trace, e)
}

// show prints, side by side, what the members have read since it was last called.
func (d *demo) show() {
	var rows [][]string
	for column, m := range d.members {
		if m == nil {
			continue
		}
		row := 0
		for _, e := range m.trace[m.shown:] {
			var cell string
			switch e.Kind {
			case conformance.View:
				cell = fmt.Sprintf("view %d %v", e.View, e.Members)
			case conformance.Message:
				cell = fmt.Sprintf("%d: %s", e.From, e.Data)
			default:
				continue
			}
			if row == len(rows) {
				rows = append(rows, make([]string, len(d.members)))
			}
			rows[row][column] = cell
			row++
		}
		m.shown = len(m.trace)
	}
	for _, row := range rows {
		d.row(row)
	}
}

func (d *demo) row(cells []string) {
	d.out.printf("%s\n", strings.TrimRight(fmt.Sprintf("  %-20s%-20s%s", cells[0], cells[1], cells[2]), " "))
}
