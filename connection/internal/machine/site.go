package machine

import (
	"slices"

	"github.com/goftmp/go-ftmp/connection/internal/caller"
	"github.com/goftmp/go-ftmp/connection/internal/ports"
	"github.com/goftmp/go-ftmp/connection/internal/record"
)

// site is all that this processor has to do with one server group: it may be
// one of its replicas, and a replica of any number of its clients.
type site struct {
	name    record.Name
	server  *Server // or nil
	clients []*caller.Client
	ports   *ports.Set
}

func (s *site) unused() bool { return s.server == nil && len(s.clients)+len(s.ports.All()) == 0 }

// Port implements [caller.Site].
func (s *site) Port(group string) *ports.Port { return s.ports.Port(group) }

// Neighbour implements [caller.Site].
func (s *site) Neighbour() caller.Neighbour {
	if s.server == nil {
		return nil
	}
	return s.server
}

// Drop implements [caller.Site]. It makes a new list, since a loop may be reading the old one.
func (s *site) Drop(c *caller.Client) {
	s.clients = slices.DeleteFunc(slices.Clone(s.clients), func(other *caller.Client) bool { return other == c })
}

func (s *site) client(k record.Key) *caller.Client {
	for _, c := range s.clients {
		if c.Key() == k {
			return c
		}
	}
	return nil
}

func (s *site) reopenClients() {
	for _, c := range s.clients {
		c.Reopen()
	}
}

// serverAt returns the server replica if a port is its own, or else nil.
func (s *site) serverAt(p *ports.Port) *Server {
	if !p.Serves {
		return nil
	}
	return s.server
}

// clientsAt returns those that use a group, in a list that lasts while clients come and go.
func (s *site) clientsAt(group string) []*caller.Client {
	return slices.DeleteFunc(slices.Clone(s.clients), func(c *caller.Client) bool { return !c.Uses(group) })
}
