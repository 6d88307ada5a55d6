package machine

import (
	"slices"

	"github.com/goftmp/go-ftmp/connection/internal/caller"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/ftmp"
)

// Client is what an application may do with a client replica besides
// [Machine.Close]. [caller.Client] documents the methods. Those that change which
// groups are needed are left out, so that only the Machine can call them.
type Client interface {
	Name() record.Name
	Server() record.Name
	Phase() caller.Phase
	Route() (route ftmp.GroupConfig, needed bool)
	Obstacle() error
	Refusal() error

	Called() uint64
	Outstanding() int
	Idle() bool
	Room() bool
	Fits(request []byte) error
	Call(request []byte, policy caller.Policy, who caller.Waiter)
	Awaits(number uint64, who caller.Waiter) bool
	Cancel(number uint64, cause error)
}

// client returns this processor's replica of a client group, which it makes if there is none.
func (m *Machine) client(self, server record.Name) *caller.Client {
	s := m.site(server)
	c := s.client(self.Key())
	if c == nil {
		c = caller.New(self, server, caller.Env{Out: m.out, Clock: m, Site: s, Nonce: m.Nonce, Missed: func() { m.onMissedReply(self) }})
		i, _ := s.search(c.Key())
		s.clients = slices.Insert(s.clients, i, c)
		if own := m.server(self); own != nil {
			c.SetLife(own.life.id, !own.life.undecided)
		}
	}
	return c
}

// clients returns this processor's replicas of a client group, one for each server that it calls.
func (m *Machine) clients(self record.Name) (all []*caller.Client) {
	key := self.Key()
	for _, s := range m.sites {
		if c := s.client(key); c != nil {
			all = append(all, c)
		}
	}
	return all
}

// server returns this processor's replica of a server group, or nil.
func (m *Machine) server(name record.Name) *Server {
	for _, s := range m.sites {
		if s.name == name {
			return s.server
		}
	}
	return nil
}

func (m *Machine) onMissedReply(self record.Name) {
	if own := m.server(self); own != nil {
		m.step(own.onMissedReply)
	}
}

// noteLife tells the connections on which a server calls others which life it does so in.
func (m *Machine) noteLife(s *Server) {
	if s.life == s.told {
		return
	}
	s.told = s.life
	for _, c := range m.clients(s.cfg.Name) {
		c.SetLife(s.life.id, !s.life.undecided)
	}
}

// Progress returns how far a client group has come with each server that it calls.
func (m *Machine) Progress(self record.Name) (all []caller.Progress) {
	for _, c := range m.clients(self) {
		all = append(all, c.Progress())
	}
	return all
}
