package machine

import (
	"fmt"
	"slices"
	"time"

	"github.com/goftmp/go-ftmp/connection/internal/caller"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/connection/internal/report"
	"github.com/goftmp/go-ftmp/ftmp"
)

// Deliver takes the next event of a server's groups, and keeps no reference to its data.
func (m *Machine) Deliver(e *ftmp.Event) {
	s, p := m.port(e.Group)
	if p == nil {
		return
	}
	if e.Kind != ftmp.EventMessage {
		m.step(func() { m.onNotice(s, p, e) })
		return
	}
	// Each record is an input of its own, since one may make us leave the group of the next.
	var r record.Record
	for rest, ok := r.Parse(e.Data); ok && !p.Leaving; rest, ok = r.Parse(rest) {
		switch r.Kind {
		case record.KindRequest, record.KindReply, record.KindCancel, record.KindDone, record.KindBarrier:
			// Calls and reads are the bulk of the stream, and never change which groups are needed.
			s.onCall(p, e.From, &r)
		default:
			m.step(func() { m.onControl(s, p, e.From, &r) })
		}
	}
}

// Receive takes a letter.
func (m *Machine) Receive(letter ftmp.Letter) {
	m.step(func() {
		for _, s := range m.sites {
			m.onLetter(s, letter)
		}
	})
}

// Tick runs the timers. It is called every [Machine.Pace].
func (m *Machine) Tick(now time.Duration) {
	m.step(func() {
		m.now = now
		for _, s := range m.sites {
			s.tick(now)
		}
		m.sites = slices.DeleteFunc(m.sites, (*site).unused)
	})
}

// Serve starts a server replica. If its group cannot be joined, the replica has
// stopped, and told its executor why, before Serve returns.
func (m *Machine) Serve(cfg ServerConfig, executor Executor) (server *Server, err error) {
	m.step(func() {
		s := m.site(cfg.Name)
		if s.server != nil {
			err = fmt.Errorf("connection: serving %q: %w", cfg.Name, report.ErrInUse)
			return
		}
		if cfg.Vault != nil && len(m.clients(cfg.Name)) > 0 {
			err = fmt.Errorf("connection: serving %q: %w", cfg.Name, errDurableCalls)
			return
		}
		server = newServer(cfg, serverEnv{id: m.id, out: m.out, nonce: m.Nonce, rand: m.rand, step: m.step, ports: s.ports, clients: s, executor: executor})
		s.server = server
	})
	return server, err
}

// Stop ends a server replica, which the others take for a fault unless err is [ftmp.ErrClosed].
func (m *Machine) Stop(server *Server, err error) {
	m.step(func() { m.stop(server, err) })
}

// Force makes a server replica that is not serving go on from its copy of the state.
// If its own group has no quorum, the caller is to force a view there too.
func (m *Machine) Force(server *Server) (err error) {
	m.step(func() {
		if err = server.recovery.Force(); err == nil && server.recovery.Refounding() && server.homePort() != nil {
			server.env.ports.Abandon(server.homePort()) // to join it anew, as its founder
		}
	})
	return err
}

// Dial starts to connect a client replica. With the zero name for self, the
// client is not replicated, and gets a random name.
func (m *Machine) Dial(self, server record.Name, d caller.Dialling) (client Client, err error) {
	m.step(func() {
		if own := m.server(self); own != nil && own.Durable() {
			err = fmt.Errorf("connection: dialling from %q: %w", self, errDurableCalls)
			return
		}
		solo := self == record.Name{}
		if solo {
			self.Group = fmt.Sprintf("~%d-%016x", m.id, m.Nonce())
		}
		if c := m.client(self, server); c.Dial(d, solo) {
			client = c
		} else {
			err = fmt.Errorf("connection: dialling from %q to %q: %w", self, server, report.ErrInUse)
		}
	})
	return client, err
}

// Close ends a client replica's connection, and fails its unanswered calls with err.
func (m *Machine) Close(client Client, err error) {
	m.step(func() {
		if c := m.site(client.Server()).client(client.Name().Key()); c != nil {
			c.Close(err)
		}
	})
}

// CloseAll closes every client replica and every server replica.
func (m *Machine) CloseAll() {
	m.step(func() {
		for _, s := range m.sites {
			for _, c := range s.clients {
				c.Close(ftmp.ErrClosed)
			}
			if s.server != nil {
				m.stop(s.server, ftmp.ErrClosed)
			}
		}
	})
}

// Resume makes a client group go on from another replica's [Machine.Progress].
func (m *Machine) Resume(self record.Name, progress []caller.Progress) {
	m.step(func() {
		for _, c := range m.clients(self) {
			c.Restart(caller.Progress{})
		}
		for _, p := range progress {
			m.client(self, p.Server).Restart(p)
		}
	})
}
