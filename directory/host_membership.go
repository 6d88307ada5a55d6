package directory

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/ring"
	"github.com/goftmp/go-ftmp/wire"
)

// membership is this processor's part in a named group, which its subscribers share.
type membership struct {
	client *Client
	name   string
	knocks chan ftmp.Letter
	// joined is closed when lease and group are set, or the join has failed. ended is when it is over.
	joined, ended chan struct{}
	// left ends once the processor is out of the group. No event waits for a subscriber then.
	left    context.Context
	hasLeft context.CancelFunc
	lease   *Lease
	group   *ftmp.Group
	// sending is held to send, so that senders is in the order of the messages.
	sending chan struct{}

	groupID wire.GroupID // guarded by the client's lock

	mu          sync.Mutex
	door        door
	view        *ftmp.View
	subscribers []*Subscription
	senders     ring.Queue[*Subscription] // of our messages that are not yet delivered; nil for an outsider's
	leaving     bool
}

// Join subscribes to a group, and returns once this processor is in it. cfg is
// as for [Client.Lease]. If the client is in the group already, the new
// subscriber shares that membership, and only cfg.Name counts.
func (c *Client) Join(ctx context.Context, cfg ftmp.GroupConfig) (*Subscription, error) {
	for {
		c.mu.Lock()
		m, shared := c.memberships[cfg.Name]
		if !shared {
			m = &membership{
				client: c, name: cfg.Name, door: door{id: c.node.ID(), post: c.mailbox.Post}, knocks: make(chan ftmp.Letter, 256),
				joined: make(chan struct{}), ended: make(chan struct{}), sending: make(chan struct{}, 1),
			}
			m.left, m.hasLeft = context.WithCancel(c.ctx)
			c.memberships[cfg.Name] = m
		}
		c.mu.Unlock()
		if !shared {
			return m.start(ctx, cfg)
		}
		for _, step := range []chan struct{}{m.joined, m.ended} {
			select {
			case <-step:
			case <-ctx.Done():
				return nil, ctx.Err()
			}
			if s := m.subscribe(); s != nil {
				return s, nil
			}
		}
	}
}

func (m *membership) start(ctx context.Context, cfg ftmp.GroupConfig) (*Subscription, error) {
	defer close(m.joined)
	if err := m.join(ctx, cfg); err != nil {
		m.end()
		return nil, err
	}
	c, s := m.client, m.subscribe()
	c.mu.Lock()
	m.groupID = m.lease.Entry.groupID()
	c.mu.Unlock()
	c.running.Go(m.read)
	c.running.Go(m.answerKnocks)
	return s, nil
}

// join asks the directory again if the group ends meanwhile.
func (m *membership) join(ctx context.Context, cfg ftmp.GroupConfig) error {
	for token := newToken(); ; {
		lease, a, err := m.client.reserve(ctx, cfg, token)
		if err != nil {
			return err
		}
		lease.keep(&a)
		attempt, cancel := context.WithCancel(ctx)
		unhook := context.AfterFunc(lease.ctx, cancel)
		m.group, err = m.client.node.Join(attempt, lease.Group)
		unhook()
		if cancel(); err == nil {
			m.lease = lease
			return nil
		}
		if lease.Close(); ctx.Err() != nil || !errors.Is(lease.Err(), ErrDestroyed) {
			return err
		}
	}
}

func (m *membership) end() {
	m.mu.Lock()
	m.leaving = true
	m.mu.Unlock()
	m.client.mu.Lock()
	delete(m.client.memberships, m.name)
	m.client.mu.Unlock()
	m.hasLeft()
	close(m.ended)
}

// subscribe returns nil if the membership is ending.
func (m *membership) subscribe() *Subscription {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.leaving {
		return nil
	}
	s := &Subscription{membership: m, events: make(chan Event, subscriberQueue), gone: make(chan struct{}), rest: new([]Event)}
	if m.view != nil {
		s.events <- Event{Event: ftmp.Event{Kind: ftmp.EventView, Group: m.name, View: m.view}}
	}
	m.subscribers = append(m.subscribers, s)
	return s
}

// read hands each event to every subscriber, and so goes at the pace of the slowest.
func (m *membership) read() {
	defer m.end()
	defer m.lease.Close()
	defer context.AfterFunc(m.lease.ctx, func() {
		ctx, cancel := context.WithTimeout(m.client.ctx, cmp.Or(m.lease.Group.Timeout, ftmp.DefaultTimeout))
		defer cancel()
		defer m.hasLeft()
		_ = m.group.Leave(ctx) // EventLeft has the outcome
	})()
	for raw, err := range m.group.Events(context.Background()) {
		if err != nil {
			return
		}
		subscribers, events := m.deliver(raw)
		for i, s := range subscribers {
			s.give(events[i])
		}
	}
}

// deliver returns an event as each subscriber gets it.
func (m *membership) deliver(raw ftmp.Event) (subscribers []*Subscription, events []Event) {
	m.mu.Lock()
	defer m.mu.Unlock()
	settled := raw.InDoubt
	switch raw.Group = m.name; raw.Kind {
	case ftmp.EventMessage:
		if raw.From == m.door.id {
			settled = 1
		}
	case ftmp.EventView:
		m.view = raw.View
	case ftmp.EventExcluded:
		m.view = nil
	case ftmp.EventLeft:
		m.leaving, raw.Err = true, cmp.Or(m.lease.Err(), raw.Err)
	default:
	}
	inDoubt := map[*Subscription]int{}
	for range min(settled, m.senders.Len()) {
		if raw.Kind == ftmp.EventExcluded {
			inDoubt[*m.senders.At(0)]++
		}
		m.senders.Pop()
	}
	v, show := m.door.deliver(&raw)
	if !show {
		return nil, nil
	}
	for _, s := range m.subscribers {
		raw.InDoubt = inDoubt[s]
		events = append(events, Event{Event: raw, Outside: v != nil, visit: v})
	}
	return slices.Clone(m.subscribers), events
}

func (m *membership) answerKnocks() {
	for {
		select {
		case <-m.ended:
			return
		case letter := <-m.knocks:
			m.mu.Lock()
			message := m.door.onQuery(letter.Addr, letter.Body.(*wire.Query))
			if m.mu.Unlock(); message != nil {
				_ = m.send(m.lease.ctx, nil, message) // the outsider will try again
			}
		}
	}
}

func (m *membership) send(ctx context.Context, from *Subscription, message []byte) error {
	select {
	case m.sending <- struct{}{}:
		defer func() { <-m.sending }()
	case <-ctx.Done():
		return ctx.Err()
	}
	m.mu.Lock()
	m.senders.Push(from)
	m.mu.Unlock()
	err := m.group.Send(ctx, message)
	if err != nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.senders.Unpush()
	}
	return err
}

// leave is for the last subscriber. The group's last member gives its address back at once.
func (m *membership) leave(ctx context.Context) error {
	err := m.group.Leave(ctx)
	defer m.hasLeft()
	if view := m.group.Status().View; err == nil && len(view.Members) == 1 {
		brief, cancel := context.WithTimeout(ctx, m.lease.renew)
		defer cancel()
		_, _ = m.client.ask(brief, question{op: opRelease, entry: m.lease.Entry}) // or else the lease runs out
	}
	if err != nil {
		return fmt.Errorf("directory: leaving %s: %w", m.name, err)
	}
	return nil
}
