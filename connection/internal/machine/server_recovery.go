package machine

import (
	"slices"

	"github.com/goftmp/go-ftmp/connection/internal/ledger"
	"github.com/goftmp/go-ftmp/connection/internal/ports"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/connection/internal/ship"
	"github.com/goftmp/go-ftmp/ftmp"
)

// fallOut gives up the state, and any that is on its way.
func (s *Server) fallOut() {
	if s.recovery.FallOut() {
		s.ledger, s.replies.seen = ledger.New(s.cfg.ledger()), nil
		s.env.clients.reopenClients() // their calls may have counted on this replica alone
	}
	for _, p := range s.Ports() {
		if p.Stalled {
			s.env.ports.SetMerged(p, false)
		}
	}
	s.recovery.Announce()
}

// recovering is a Server as its [recovery.Replica].
type recovering struct{ server *Server }

func (r recovering) Home() *ports.Port         { return r.server.homePort() }
func (r recovering) Say(said record.Record)    { r.server.say(r.server.cfg.Home.Name, said) }
func (r recovering) Carriers() record.Carriers { return r.server.ledger.Carriers() }
func (r recovering) Release()                  { r.server.releaseReplies() }

func (r recovering) Merged() bool {
	return !slices.ContainsFunc(r.server.Groups(), func(cfg ftmp.GroupConfig) bool {
		p := r.server.env.ports.Port(cfg.Name)
		return p == nil || !p.Serves || !p.Merged
	})
}

func (r recovering) Donate(id ship.ID) (stop func()) {
	return r.server.env.executor.Donate(id, ship.AppendSection(nil, r.server.ledger.Fields))
}

func (r recovering) Restore(done func()) ship.Restoration { return r.server.env.executor.Restore(done) }

func (r recovering) Install(l *ledger.Ledger, backlog []ledger.Entry) {
	r.server.ledger = l
	for i := range backlog {
		r.server.apply(&backlog[i])
	}
}
