package machine

import (
	"github.com/goftmp/go-ftmp/connection/internal/ledger"
	"github.com/goftmp/go-ftmp/connection/internal/record"
)

// apply takes an entry into the log. In a durable server it waits there until it is committed.
func (s *Server) apply(e *ledger.Entry) {
	switch {
	case !s.ledger.Decides(e.Group):
	case s.keeper.Logs():
		s.keeper.Append(e)
	case e.Record.Kind == record.KindBarrier: // which needs a position only to be committed
		s.onBarrier(e)
	case s.Serving() && s.missesMove(e):
		s.fallOut()
	default:
		if e.Founding {
			s.keeper.OnFounding()
		}
		e.Record.Body = s.tail.Append(s.ledger.Position(), e) // which outlasts the message
		if s.execute(e); s.ledger.Durable() {
			s.keeper.OnBegin()
			s.recovery.OnDurable()
		}
	}
}

func (s *Server) onBarrier(e *ledger.Entry) {
	if e.From == s.env.id && s.Serving() {
		s.env.executor.Barrier(e.Record.Number)
	}
}

// execute gives the ledger an entry of the log, and carries out the effects.
func (s *Server) execute(e *ledger.Entry) {
	before := lifeOf(s.ledger)
	if s.effects = s.ledger.Apply(e, s.effects); lifeOf(s.ledger) != before {
		s.changeLife(before)
	}
	for i := range s.effects {
		s.carryOut(&s.effects[i])
	}
	clear(s.effects) // or they would keep the entry's message alive
	if s.effects = s.effects[:0]; e.Record.Kind == record.KindBarrier {
		s.onBarrier(e)
	}
}

// changeLife follows the ledger's. Until the first is decided the application makes
// no call. A later one is forced, and begins at its place among the jobs. No other
// replica may run the jobs before that, since their calls are of a life that is over.
func (s *Server) changeLife(before life) {
	next := lifeOf(s.ledger)
	if next.undecided || before.undecided || s.ledger.Durable() {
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

func (s *Server) run(j *ledger.Job) {
	var part Part
	switch s.audits.note(j); j.Kind {
	case ledger.Execute, ledger.Skip, ledger.Repeat, ledger.CancelLate:
		if j.Flags&record.FlagLocal != 0 {
			part.WantsAnswer = j.From == s.env.id
			break
		}
		if j.Kind == ledger.Execute {
			part.seen = s.replies.seenOf(j.Peer.Key)
		}
		part.WantsAnswer = s.Member() // nobody waits for the reply of one that is not yet
	case ledger.Audit:
		part.WantsAnswer = s.Member()
	case ledger.Finding:
		part.WantsAnswer = true
	case ledger.Forget:
		s.replies.forget(j.Peer.Key)
	default:
	}
	s.env.executor.Run(j, part)
}
