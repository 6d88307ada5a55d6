package ftmp_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/harness/chaos"
	"github.com/goftmp/go-ftmp/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// network is an in-memory network, for a test that runs under synctest.
type network struct {
	transport.Memory
	t *testing.T
}

type member struct {
	*ftmp.Group
	node *ftmp.Node
	link *chaos.Transport
	t    *testing.T
}

// patient returns a context that ends only a test that would otherwise hang.
func patient(t *testing.T) context.Context { return within(t, time.Minute) }

func within(t *testing.T, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, what string, err error, wants ...error) {
	t.Helper()
	for _, want := range wants {
		if !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", what, err, want)
		}
	}
}

func (n *network) start(id ftmp.ProcessorID, keys ...ftmp.Key) *member {
	return startOn(n.t, n.Attach(), id, keys...)
}

func startOn(t *testing.T, inner transport.Transport, id ftmp.ProcessorID, keys ...ftmp.Key) *member {
	t.Helper()
	link := &chaos.Transport{Transport: inner}
	node, err := ftmp.Start(ftmp.Config{ID: id, Transport: link, Keys: keys})
	must(t, err)
	t.Cleanup(func() { must(t, node.Close()) })
	return &member{node: node, link: link, t: t}
}

// found starts processors 1 to size, and has them found a group.
func (n *network) found(size int, cfg ftmp.GroupConfig, keys ...ftmp.Key) []*member {
	members := make([]*member, size)
	for i := range members {
		members[i] = n.start(ftmp.ProcessorID(i+1), keys...)
	}
	joinAll(cfg, members...)
	return members
}

// joinAll has members, whose ids count from 1, found a group, and reads its first view.
func joinAll(cfg ftmp.GroupConfig, members ...*member) {
	if cfg.Name == "" {
		cfg.Name = "g"
	}
	for i := range members {
		cfg.Founders = append(cfg.Founders, ftmp.ProcessorID(i+1))
	}
	errs := make([]error, len(members))
	each(members, func(i int, m *member) { m.Group, errs[i] = m.node.Join(patient(m.t), cfg) })
	must(members[0].t, errors.Join(errs...))
	for _, m := range members {
		m.next(ftmp.EventView)
	}
}

func each(members []*member, f func(int, *member)) {
	var all sync.WaitGroup
	for i, m := range members {
		all.Go(func() { f(i, m) })
	}
	all.Wait()
}

// next reads up to the next event of a kind.
func (m *member) next(kind ftmp.EventKind) ftmp.Event {
	m.t.Helper()
	for e, err := range m.Events(patient(m.t)) {
		must(m.t, err)
		if e.Kind == kind {
			return e
		}
	}
	m.t.Fatalf("the events end before a %v", kind)
	return ftmp.Event{}
}

// drain reads and drops events until the node is closed.
func (m *member) drain() {
	go func() {
		for events, err := make([]ftmp.Event, 64), error(nil); err == nil; {
			_, err = m.ReadBatch(context.Background(), events)
		}
	}()
}
