package connection

import (
	"errors"
	"fmt"
	"slices"

	ftmp "github.com/goftmp/go-ftmp"
	"github.com/goftmp/go-ftmp/internal/pack"
	"github.com/goftmp/go-ftmp/wire"
)

// move is a connection on its way to a processor group that does not yet exist.
//
// The replicas found that group unmerged, so that they can still hear of an
// abort if the founding fails. When all have joined, each merges it and says so.
// When all are ready, whatever follows in it has one order with the rest, and
// the connection goes there. These steps are ordered in the server's own group.
type move struct {
	id            uint64
	client        key
	to            carrier
	joined, ready []ftmp.ProcessorID
}

func (m *move) fields(c *pack.Codec) {
	pack.Uint(c, &m.id)
	pack.Uint(c, &m.client)
	m.to.fields(c)
	processorList(c, &m.joined)
	processorList(c, &m.ready)
}

// Why a move fails that may succeed if it is tried again.
var (
	errMoveUnderWay    = errors.New("another move is under way")
	errReplicasChanged = errors.New("the server's replicas changed")
	errNotFounded      = errors.New("not all replicas could join the new processor group")
)

// propose asks for a move, whose outcome goes to the executor under the id returned.
func (s *server) propose(client Name, to Place) (id uint64) {
	id = s.nonce()
	c := carrier{Place: to, name: fmt.Sprintf("%s/%016x", s.home.Name, id)}
	s.say(s.home.Name, &record{kind: kindPropose, key: client.key(), number: id, body: pack.Append(nil, c.fields)})
	return id
}

func (s *server) applyMove(in *input) {
	t, m := &s.table, s.table.move
	switch {
	case in.kind == kindPropose:
		s.onPropose(in)
	case m == nil || m.id != in.number || !slices.Contains(t.replicas, in.from):
	case in.kind == kindAbort:
		s.endMove(errNotFounded)
	case in.kind == kindJoined && !slices.Contains(m.joined, in.from):
		m.joined = with(m.joined, in.from)
		if p := s.port(m.to.name); len(m.joined) == len(t.replicas) && s.member() {
			if p == nil || p.view == nil || p.leaving {
				s.abortMove()
				return
			}
			s.setMerged(p, true)
			s.say(s.home.Name, &record{kind: kindReady, number: m.id})
		}
	case in.kind == kindReady:
		if m.ready = with(m.ready, in.from); len(m.ready) == len(t.replicas) {
			s.completeMove()
		}
	}
}

func (s *server) onPropose(in *input) {
	t, to := &s.table, carrier{}
	if !pack.Read(in.body, to.fields) {
		return
	}
	p := t.peer(in.key)
	if len(t.carriers) == maxCarriers {
		s.bringIdleHome()
	}
	existing := slices.IndexFunc(t.carriers, func(c carrier) bool { return c.Place == to.Place })
	var err error
	switch {
	case p == nil:
		err = fmt.Errorf("%w: the client has no connection to this server", ErrRefused)
	case t.move != nil:
		err = errMoveUnderWay
	case to.Place == s.carrier(s.home.Name).Place:
		s.relocate(p, s.home.Name)
	case existing >= 0:
		s.relocate(p, t.carriers[existing].name)
	case len(t.carriers) == maxCarriers:
		err = fmt.Errorf("%w: the server's connections are at %d places besides its own", ErrRefused, maxCarriers)
	default:
		t.move = &move{id: in.number, client: in.key, to: to}
		return
	}
	s.retireCarriers()
	s.executor.moved(in.number, err)
}

// bringIdleHome frees the places of connections whose clients have all failed.
func (s *server) bringIdleHome() {
	for _, p := range s.table.peers {
		if len(p.clients) == 0 {
			s.relocate(p, s.home.Name)
		}
	}
	s.retireCarriers()
}

func (s *server) completeMove() {
	t, m := &s.table, s.table.move
	if p := s.port(m.to.name); p == nil || !p.merged {
		s.fallOut()
		return
	}
	t.carriers = append(t.carriers, m.to)
	if p := t.peer(m.client); p != nil {
		s.relocate(p, m.to.name)
	}
	s.endMove(nil)
	s.retireCarriers()
	s.sayState()
}

func (s *server) endMove(err error) {
	m := s.table.move
	if m == nil {
		return
	}
	// Until all have joined, none has merged it, so none can be left waiting for our vote.
	if p := s.port(m.to.name); p != nil && err != nil && len(m.ready) == 0 && !p.merged {
		s.depart(p, s.out.abandon)
	}
	s.table.move = nil
	s.executor.moved(m.id, err)
}

// relocate puts a connection on another processor group. From here on its
// requests on the old one are ignored, and the client sends them again.
func (s *server) relocate(p *peer, to string) {
	if from := p.at; from != to {
		p.at, p.epoch = to, p.epoch+1
		s.sayConnect(from, p, 0)
		s.notify(Event{Kind: EventMoved, Group: p.name, Place: s.carrier(to).Place})
	}
}

func (s *server) retireCarriers() {
	t := &s.table
	used := slices.DeleteFunc(slices.Clone(t.carriers), func(c carrier) bool {
		return !slices.ContainsFunc(t.peers, func(p *peer) bool { return p.at == c.name })
	})
	if len(used) < len(t.carriers) {
		t.carriers = used
		s.sayState()
	}
}

// forming reports whether a group is that of the move under way.
func (s *server) forming(p *port) bool {
	return s.phase.Current() == serving && s.table.move != nil && s.table.move.to.name == p.cfg.Name
}

// abortMove says that this replica cannot be in the new group. The others may
// complete the move before they hear it, and this one has then fallen out.
func (s *server) abortMove() {
	s.aborted = s.table.move.id
	s.say(s.home.Name, &record{kind: kindAbort, number: s.aborted})
}

// watchCarriers gives up a founding that takes too long, and asks about a group
// that has no quorum. The others may have voted us out of it and then left it,
// so that nobody is there to say so, while it keeps us from hearing the rest.
func (s *server) watchCarriers() {
	for _, p := range s.ports {
		switch {
		case p.leaving || !p.serves || p == s.homePort():
		case s.forming(p) && !p.merged && s.now-p.since >= patience*p.cfg.Timeout:
			s.abortMove()
		case p.stalled && p.merged:
			s.out.post(s.domain, &wire.ConnectRequest{Connection: connectionID(s.name, s.name), Stuck: wire.GroupNamed(p.cfg.Name)})
		}
	}
}

// retired reports whether this replica, which has the state, is done with a group.
func (s *server) retired(group wire.GroupID) bool {
	is := func(c carrier) bool { return wire.GroupNamed(c.name) == group }
	t := &s.table
	return s.hasState() && !is(s.carrier("")) && !slices.ContainsFunc(t.carriers, is) && (t.move == nil || !is(t.move.to))
}

func (s *server) onRetired(group wire.GroupID) {
	if slices.ContainsFunc(s.ports, func(p *port) bool { return p.stalled && p.merged && wire.GroupNamed(p.cfg.Name) == group }) {
		s.fallOut()
	}
}
