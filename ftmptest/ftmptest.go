// Package ftmptest runs the conformance suite over a transport.
package ftmptest

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/goftmp/go-ftmp/conformance"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/harness/chaos"
	"github.com/goftmp/go-ftmp/internal/harness/record"
	"github.com/goftmp/go-ftmp/transport"
)

// TestTransport tests that FTMP keeps its guarantees over a transport that has
// multicast. open is called, perhaps concurrently, for each start of a processor,
// and returns a transport that reaches all others that are open. The suite injects the faults.
func TestTransport(ctx context.Context, open func(ftmp.ProcessorID) (transport.Transport, error)) error {
	return Test(ctx, ftmp.GroupConfig{}, func(id ftmp.ProcessorID) (ftmp.Config, error) {
		t, err := open(id)
		return ftmp.Config{ID: id, Transport: t}, err
	})
}

// Test is like [TestTransport], but with any configuration of the nodes and the group. Each
// configuration that open returns must have a Transport. Test sets the group's name and
// founders itself. The suite demands safe delivery.
func Test(ctx context.Context, group ftmp.GroupConfig, open func(ftmp.ProcessorID) (ftmp.Config, error)) error {
	return conformance.TestSystem(ctx, func() conformance.System { return NewSystem(group, open) })
}

// NewSystem returns this library as a system for [conformance.TestSystem].
func NewSystem(group ftmp.GroupConfig, open func(ftmp.ProcessorID) (ftmp.Config, error)) conformance.System {
	group.Name, group.Founders, group.Timeout = "ftmptest", nil, cmp.Or(group.Timeout, 500*time.Millisecond)
	return &system{group: group, open: open, links: map[uint32]*chaos.Transport{}}
}

type system struct {
	group ftmp.GroupConfig
	open  func(ftmp.ProcessorID) (ftmp.Config, error)
	mu    sync.Mutex
	links map[uint32]*chaos.Transport
}

func (s *system) Start(ctx context.Context, id uint32, founders []uint32) (conformance.Member, error) {
	config, err := s.open(ftmp.ProcessorID(id))
	if err != nil {
		return nil, err
	}
	if config.Transport == nil {
		return nil, errors.New("the configuration has no Transport, by which to inject faults")
	}
	link := &chaos.Transport{Transport: config.Transport}
	config.Transport = link
	node, err := ftmp.Start(config)
	if err != nil {
		return nil, errors.Join(err, link.Close())
	}
	cfg := s.group
	for _, founder := range founders {
		cfg.Founders = append(cfg.Founders, ftmp.ProcessorID(founder))
	}
	group, err := node.Join(ctx, cfg)
	if err != nil {
		return nil, errors.Join(err, node.Close())
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.links[id] = link
	return &member{Group: group, node: node, link: link}, nil
}

func (s *system) Isolate(id uint32, isolated bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if link := s.links[id]; link != nil {
		link.Cut.Store(isolated)
	}
}

type member struct {
	*ftmp.Group
	node *ftmp.Node
	link *chaos.Transport
}

func (m *member) Send(ctx context.Context, data string) error { return m.Group.Send(ctx, []byte(data)) }

func (m *member) Next(ctx context.Context) (conformance.Event, error) {
	var events [1]ftmp.Event
	if _, err := m.ReadBatch(ctx, events[:]); err != nil {
		return conformance.Event{}, err
	}
	e := record.Event(events[0])
	e.Data = string(events[0].Data)
	return e, nil
}

func (m *member) Crash() { chaos.Kill(m.link, m.node, m.Group) }
