package machine

import (
	"github.com/goftmp/go-ftmp/connection/internal/ledger"
	"github.com/goftmp/go-ftmp/connection/internal/record"
)

// apply takes an entry into the log and the ledger, and carries out the effects.
func (s *Server) apply(e *ledger.Entry) {
	if !s.ledger.Decides(e.Group) {
		return
	}
	if s.Serving() && s.missesMove(e) {
		s.fallOut()
		return
	}
	e.Record.Body = s.tail.Append(s.ledger.Position(), e) // which outlasts the message
	before := lifeOf(s.ledger)
	if s.effects = s.ledger.Apply(e, s.effects); lifeOf(s.ledger) != before {
		s.changeLife(before)
	}
	for i := range s.effects {
		s.carryOut(&s.effects[i])
	}
	clear(s.effects) // or they would keep the entry's message alive
	s.effects = s.effects[:0]
}

// changeLife follows the ledger's. Until the first is decided the application makes
// no call. A later one is forced, and begins at its place among the jobs. No other
// replica may run the jobs before that, since their calls are of a life that is over.
func (s *Server) changeLife(before life) {
	next := lifeOf(s.ledger)
	if next.undecided || before.undecided {
		s.life = next
		return
	}
	s.recovery.ForgetLog()
	recovering{s}.Then(func() { s.life = next })
}

// carryOut does this replica's part of an effect. All replicas get the same
// ones, but only those that are members at this place in the order speak to clients.
func (s *Server) carryOut(e *ledger.Effect) {
	switch e.Kind {
	case ledger.Run:
		s.run(&e.Job)
	case ledger.Say:
		if s.Member() {
			s.say(e.Group, e.Record)
		}
	case ledger.Offer:
		s.recovery.Offer(e.Carriers)
	case ledger.Merge:
		if s.Member() {
			s.mergeForMove(e.Move, e.Group)
		}
	case ledger.Discard:
		// Until all have joined, none has merged it, so none can be left waiting for our vote.
		if p := s.env.ports.Port(e.Group); p != nil && !p.Merged {
			s.env.ports.Abandon(p)
		}
	case ledger.Moved:
		s.env.executor.Moved(e.Move, e.Err)
	}
}

func (s *Server) run(agreed *ledger.Job) {
	j := Job{Job: *agreed}
	switch j.Kind {
	case ledger.Execute:
		j.seen = s.replies.seenOf(j.Peer.Key)
	case ledger.Forget:
		s.replies.forget(j.Peer.Key)
	default:
	}
	if j.Flags&record.FlagLocal != 0 {
		j.WantsAnswer = j.From == s.env.id
	} else {
		// Nobody waits for the reply of a replica that is not yet a member.
		j.WantsAnswer = j.Kind != ledger.Notify && j.Kind != ledger.Forget && j.Kind != ledger.Release && s.Member()
	}
	s.env.executor.Run(j)
}
