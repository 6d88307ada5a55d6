package machine

import (
	"slices"
	"sort"

	"github.com/goftmp/go-ftmp/connection/internal/caller"
	"github.com/goftmp/go-ftmp/connection/internal/ports"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/ftmp"
)

// site is all that this processor has to do with one server group: it may be
// one of its replicas, and a replica of any number of its clients.
type site struct {
	name    record.Name
	server  *Server          // or nil
	clients []*caller.Client // by key
	routes  []route
	ports   *ports.Set
}

// route is a processor group that some clients need.
type route struct {
	cfg     ftmp.GroupConfig
	clients int
}

// Need implements [caller.Site].
func (s *site) Need(cfg ftmp.GroupConfig, change int) {
	i := slices.IndexFunc(s.routes, func(r route) bool { return ports.SameGroup(r.cfg, cfg) })
	if i < 0 {
		i, s.routes = len(s.routes), append(s.routes, route{cfg: cfg})
	}
	if s.routes[i].clients += change; s.routes[i].clients == 0 {
		s.routes = slices.Delete(s.routes, i, i+1)
	}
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
	if i, ok := s.search(c.Key()); ok {
		s.clients = slices.Concat(s.clients[:i], s.clients[i+1:])
	}
}

func (s *site) client(k record.Key) *caller.Client {
	if i, ok := s.search(k); ok {
		return s.clients[i]
	}
	return nil
}

func (s *site) search(k record.Key) (int, bool) {
	i := sort.Search(len(s.clients), func(i int) bool { return s.clients[i].Key() >= k })
	return i, i < len(s.clients) && s.clients[i].Key() == k
}

func (s *site) reopenClients() {
	for _, c := range s.clients {
		c.Reopen()
	}
}

// failClients fails the calls of those that fail fast, since the server's replica here can commit none.
func (s *site) failClients() {
	for _, c := range s.clients {
		c.OnNoQuorum()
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
