package connection

import (
	"cmp"
	"errors"
	"slices"
	"time"

	ftmp "github.com/goftmp/go-ftmp"
)

const (
	// patience is how many timeouts a client waits on a group that has no
	// quorum, and a server for one to be founded.
	patience = 3
	// maxLeaving is how many groups a site may be trying to leave.
	maxLeaving = 2 * maxCarriers
)

// port is this processor's membership of one processor group.
type port struct {
	cfg    ftmp.GroupConfig
	serves bool       // it is the server's, and not only the clients'
	view   *ftmp.View // nil while it is in none
	// merged says that its events have been in the agreed order with the other
	// groups', without a break, since we last asked for that.
	merged  bool
	stalled bool // it has no quorum
	leaving bool
	since   time.Duration // of its joining, coming up, stalling or leaving
}

func (p *port) up() bool { return p != nil && p.view != nil && !p.stalled && !p.leaving }

// sameGroup tells a group from one that a server has begun again with under its name.
func sameGroup(a, b ftmp.GroupConfig) bool {
	return a.Name == b.Name && a.Address == b.Address && a.MaxMessage == b.MaxMessage && a.FanOut == b.FanOut
}

func (s *site) port(group string) *port {
	for _, p := range s.ports {
		if p.cfg.Name == group {
			return p
		}
	}
	return nil
}

func (s *site) setMerged(p *port, merged bool) {
	if p.merged != merged {
		p.merged = merged
		s.out.setMerged(p.cfg.Name, merged)
	}
}

// onNotice takes an event that is no message.
//
// A group is merged only while this processor is in its view, so that a server
// that cannot be reached does not hold up the others. But a replica that has
// the state waits for all its groups, or it would miss requests.
func (s *site) onNotice(p *port, e *ftmp.Event) {
	server := s.server
	if !p.serves {
		server = nil
	}
	switch {
	case e.Kind == ftmp.EventLeft:
		s.ports = slices.DeleteFunc(s.ports, func(other *port) bool { return other == p })
		if !p.leaving {
			s.cannotUse(p, cmp.Or(e.Err, ftmp.ErrClosed))
		}
		return
	case p.leaving:
		return
	case e.Kind == ftmp.EventView:
		if !p.up() {
			p.since = s.now
		}
		p.view, p.stalled = e.View, false
		if server == nil || !server.forming(p) {
			s.setMerged(p, true)
		}
		if server != nil {
			server.onView(p)
		}
	case e.Kind == ftmp.EventNoQuorum:
		p.stalled, p.since = true, s.now
		if server == nil || !server.phase.In(serving) {
			s.lose(p, server)
		}
	case e.Kind == ftmp.EventExcluded:
		// After a forced view, what this replica has is the state.
		if p.view, p.stalled, p.since = nil, false, s.now; !errors.Is(e.Err, ftmp.ErrForced) || server == nil || !server.phase.In(serving) {
			s.lose(p, server)
		}
	default:
		return
	}
	for _, c := range s.clientsAt(p) {
		c.onNotice(p, e)
	}
}

func (s *site) lose(p *port, server *server) {
	if s.setMerged(p, false); server != nil {
		server.onBreak(p)
	}
}

// cannotUse ends whatever depends on a group that will not have us.
func (s *site) cannotUse(p *port, err error) {
	if p.serves && s.server != nil {
		s.server.stop(err)
	}
	for _, c := range s.clientsAt(p) {
		c.close(err)
	}
}

// arrange joins the groups that the server and the clients need, and leaves the others.
func (s *site) arrange() {
	var wanted []*port
	if s.server != nil {
		for _, cfg := range s.server.groups() {
			wanted = append(wanted, &port{cfg: cfg, serves: true})
		}
	}
	for _, c := range s.clients {
		if c.phase.In(joining, opening, open) && !slices.ContainsFunc(wanted, c.uses) {
			wanted = append(wanted, &port{cfg: c.route})
		}
	}
	for _, p := range s.ports {
		same := func(w *port) bool { return sameGroup(w.cfg, p.cfg) && w.serves == p.serves }
		if !p.leaving && !slices.ContainsFunc(wanted, same) {
			s.depart(p, s.out.leave)
		}
	}
	for _, w := range wanted {
		if s.port(w.cfg.Name) != nil {
			continue
		}
		if err := s.out.join(w.cfg); err == nil {
			w.since, s.ports = s.now, append(s.ports, w)
		} else if s.server != nil && s.server.forming(w) {
			s.server.abortMove()
		} else {
			s.cannotUse(w, err)
			s.arrange()
			return
		}
	}
}

func (s *site) depart(p *port, how func(group string)) {
	s.setMerged(p, false)
	p.leaving, p.since = true, s.now
	how(p.cfg.Name)
	for _, c := range s.clientsAt(p) {
		c.phase.Try(loseGroup)
	}
}

// dropStalled gives up on groups that may never have a quorum again. A client
// then asks anew where its server is. A voter goes on trying to leave, since
// others may need its vote to come as far as it has, until it has long been in
// touch with them in the server's own group.
func (s *site) dropStalled() {
	lasted := func(p *port, timeouts time.Duration) bool { return s.now-p.since >= timeouts*p.cfg.Timeout }
	inTouch := s.server == nil || s.server.homePort().up() && lasted(s.server.homePort(), patience*patience)
	leaving := 0
	for _, p := range slices.Backward(s.ports) {
		if p.leaving {
			leaving++
		}
		if !p.serves && (p.stalled || p.leaving) && lasted(p, patience) ||
			p.leaving && (inTouch && lasted(p, patience*patience) || leaving > maxLeaving) {
			s.depart(p, s.out.abandon)
		}
	}
}
