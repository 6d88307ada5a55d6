package connection

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	ftmp "github.com/goftmp/go-ftmp"
	"github.com/goftmp/go-ftmp/internal/pack"
	"github.com/goftmp/go-ftmp/wire"
)

// processor carries out what a machine decides. No method calls the machine back.
type processor interface {
	// join starts to join a processor group, with its merging suspended.
	join(ftmp.GroupConfig) error
	setMerged(group string, merged bool)
	// send sends a copy of a record, after those before it, once the group takes it.
	send(group string, r *record)
	// leave sends what is queued, and leaves. abandon stops at once.
	leave(group string)
	abandon(group string)
	post(to netip.AddrPort, body wire.Body)
}

// machine is this layer at one processor. It is pure, and the simulator drives
// the same code as a [Host]. It reads all its processor groups as one merged stream.
type machine struct {
	id    ftmp.ProcessorID
	out   processor
	rand  *rand.Rand
	now   time.Duration // as of the latest tick
	sites []*site
}

// site is all that this processor has to do with one server group: it may be
// one of its replicas, and a replica of any number of its clients.
type site struct {
	*machine
	name    Name
	server  *server // or nil
	clients []*client
	ports   []*port
}

func (m *machine) site(name Name) *site {
	for _, s := range m.sites {
		if s.name == name {
			return s
		}
	}
	m.sites = append(m.sites, &site{machine: m, name: name})
	return m.sites[len(m.sites)-1]
}

func (s *site) client(k key) *client {
	for _, c := range s.clients {
		if c.key == k {
			return c
		}
	}
	return nil
}

// nonce returns a random number, which is never zero.
func (m *machine) nonce() uint64 { return max(m.rand.Uint64(), 1) }

// deliver takes the merged stream's next event, and keeps no reference to its data.
func (m *machine) deliver(e *ftmp.Event) {
	for _, s := range m.sites {
		if p := s.port(e.Group); p != nil {
			s.deliver(p, e)
			return
		}
	}
}

func (s *site) deliver(p *port, e *ftmp.Event) {
	if e.Kind != ftmp.EventMessage {
		s.onNotice(p, e)
		s.arrange()
		return
	}
	var r record
	for rest, ok := r.parse(e.Data); ok && !p.leaving; rest, ok = r.parse(rest) {
		if s.server != nil && p.serves {
			s.server.onRecord(p, e.From, &r)
		}
		switch r.kind {
		case kindRequest, kindReply, kindCancel:
			if c := s.client(r.key); c != nil && c.uses(p) {
				c.onCall(e.From, &r)
			}
		case kindChunk, kindBarrier:
		default:
			for _, c := range s.clientsAt(p) {
				c.onControl(&r)
			}
			s.arrange()
		}
	}
}

// clientsAt returns a list that lasts while clients come and go.
func (s *site) clientsAt(p *port) []*client {
	return slices.DeleteFunc(slices.Clone(s.clients), func(c *client) bool { return !c.uses(p) })
}

// receive takes a letter.
func (m *machine) receive(letter ftmp.Letter) {
	for _, s := range m.sites {
		switch body := letter.Body.(type) {
		case *wire.ConnectRequest:
			if id := body.Connection; s.server != nil && id.ServerDomain == hash(s.name.Domain) && id.ServerGroup == hash(s.name.Group) {
				s.server.onConnectRequest(letter, body)
			}
		case *wire.Connect:
			if s.server != nil && body.Retired != 0 {
				s.server.onRetired(body.Retired)
				s.arrange()
			}
			for _, c := range s.clients {
				if c.id == body.Connection {
					c.onLetter(body)
					s.arrange()
					break
				}
			}
		}
	}
}

// tick runs the timers. It is called every pace.
func (m *machine) tick(now time.Duration) {
	m.now = now
	for _, s := range m.sites {
		if s.server != nil {
			s.server.watchCarriers()
		}
		for _, c := range s.clients {
			c.retry()
		}
		s.dropStalled()
		s.arrange()
	}
	m.sites = slices.DeleteFunc(m.sites, func(s *site) bool { return s.server == nil && len(s.clients)+len(s.ports) == 0 })
}

// pace returns how often tick must be called: a quarter of the shortest timeout in use.
func (m *machine) pace() time.Duration {
	timeout := ftmp.DefaultTimeout
	for _, s := range m.sites {
		for _, p := range s.ports {
			timeout = min(timeout, p.cfg.Timeout)
		}
	}
	return timeout / 4
}

// position is how far a client group has come on its connection to one server.
type position struct {
	server Name
	called uint64
	window []slot // the last calls, of which some may not have been ordered
}

func (p *position) fields(c *pack.Codec) {
	p.server.fields(c)
	pack.Uint(c, &p.called)
	pack.List(c, &p.window, int(min(windowCalls, p.called)), func(c *pack.Codec, s *slot) {
		c.Bool(&s.settled)
		c.Bool(&s.void)
		c.Bytes(&s.request)
	})
}

// positions returns those of a client group. They are part of its state.
func (m *machine) positions(client Name) (all []position) {
	for _, s := range m.sites {
		if c := s.client(client.key()); c != nil {
			all = append(all, c.position())
		}
	}
	return all
}

// reposition makes a client group go on from another replica's positions.
func (m *machine) reposition(client Name, positions []position) {
	for _, s := range m.sites {
		if c := s.client(client.key()); c != nil {
			c.restart(position{})
		}
	}
	for _, p := range positions {
		m.site(p.server).clientNamed(client).restart(p)
	}
}

func (s *site) inUse(what string) error {
	return fmt.Errorf("connection: %s %q: %w", what, s.name, ErrInUse)
}
