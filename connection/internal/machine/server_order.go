package machine

import (
	"github.com/goftmp/go-ftmp/connection/internal/ledger"
	"github.com/goftmp/go-ftmp/connection/internal/ports"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/ftmp"
)

// onCall takes a request, a cancellation, a reply or a barrier.
func (s *Server) onCall(group string, from ftmp.ProcessorID, r *record.Record) {
	switch r.Kind {
	case record.KindReply:
		s.onReply(r)
	case record.KindBarrier:
		if from == s.env.id && s.HasState() {
			s.env.executor.Barrier(r.Number)
		}
	default:
		s.take(&ledger.Entry{Group: group, From: from, Record: *r})
	}
}

// onControl takes any other record. After an error the replica must stop.
func (s *Server) onControl(group string, from ftmp.ProcessorID, r *record.Record) error {
	e := &ledger.Entry{Group: group, From: from, Record: *r}
	switch r.Kind {
	case record.KindPick:
		s.recovery.OnPick(from, r)
	case record.KindChunk, record.KindEnd:
		return s.recovery.OnSnapshot(r)
	case record.KindHave, record.KindLack:
		s.take(e)
		s.recovery.OnAnnouncement(from, r)
	case record.KindPropose, record.KindJoined, record.KindReady:
		// A backlog could not tell whether we were in the new group in time.
		s.recovery.StartOver()
		s.take(e)
	case record.KindOpen, record.KindClose, record.KindAbort:
		s.take(e)
	default:
	}
	return nil
}

func (s *Server) onView(p *ports.Port) {
	home := s.cfg.Home.Name
	if s.forming(p.Name()) {
		id, _, _ := s.ledger.Move()
		s.say(home, record.Record{Kind: record.KindJoined, Number: id})
		return
	}
	if p.Name() == home {
		if s.recovery.OnView(p.View) {
			s.apply(&ledger.Entry{Group: home, View: p.View, Founding: true})
		}
		s.recovery.Announce()
	}
	s.take(&ledger.Entry{Group: p.Name(), View: p.View})
	s.recovery.Pick()
}

// onBreak takes the news that we may miss what is ordered in a group.
func (s *Server) onBreak(p *ports.Port) {
	if s.forming(p.Name()) {
		s.abortMove()
		return
	}
	if p.Name() == s.cfg.Home.Name && p.View == nil {
		s.recovery.OnExcluded()
	}
	s.fallOut()
}

// take applies an entry, unless the replica is not serving.
func (s *Server) take(e *ledger.Entry) {
	if s.recovery.OnEntry(e) {
		s.apply(e)
	}
}
