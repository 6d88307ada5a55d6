package connection

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	ftmp "github.com/goftmp/go-ftmp"
	"github.com/goftmp/go-ftmp/internal/pack"
	"github.com/goftmp/go-ftmp/internal/phase"
	"github.com/goftmp/go-ftmp/wire"
)

// observer is told what becomes of a client's connection.
type observer interface {
	notify(Event)
	closed(err error, unanswered bool)
}

// client is one replica of a client group, at its connection to one server.
// Closing keeps it, so that the numbers go on rising on the next connection.
type client struct {
	*site
	self  Name
	key   key
	id    wire.ConnectionID
	phase phase.Machine[clientPhase, trigger]
	dialling

	route    ftmp.GroupConfig // the processor group that carries the connection
	nonce    uint64           // of our latest open
	epoch    uint64
	history  history
	replicas []ftmp.ProcessorID
	version  uint64
	retryAt  time.Duration
	cutOff   bool // its group has had no quorum since its last view
	early    bool // the server has passed over a request for lack of the one before
	calls
}

// dialling is what one Dial asks for.
type dialling struct {
	domain   netip.AddrPort
	solo     bool
	failFast bool
	observer observer
}

func (s *site) clientNamed(name Name) *client {
	c := s.client(name.key())
	if c == nil {
		c = &client{site: s, self: name, key: name.key(), id: connectionID(name, s.name), phase: clientPhases.Start()}
		s.clients = append(s.clients, c)
	}
	return c
}

// dial starts to connect. If after is not zero, the next call follows that number.
func (m *machine) dial(self, server Name, after uint64, d dialling) (*client, error) {
	if d.solo = self == (Name{}); d.solo {
		self.Group = fmt.Sprintf("~%d-%016x", m.id, m.nonce())
	}
	s := m.site(server)
	c := s.clientNamed(self)
	if !c.phase.Try(dial) {
		return nil, s.inUse(fmt.Sprintf("dialling from %q to", self))
	}
	if c.dialling, c.retryAt = d, 0; after != 0 {
		c.restart(position{called: after})
	}
	if s.server != nil {
		c.goTo(s.server.home)
	}
	c.retry()
	s.arrange()
	return c, nil
}

func (c *client) uses(p *port) bool {
	return c.route.Name == p.cfg.Name && !c.phase.In(closed, locating)
}

// goTo makes for the processor group that carries the connection.
func (c *client) goTo(route ftmp.GroupConfig) {
	route.NonVoter, route.Founders = true, nil
	c.route = route
	if !c.phase.Try(locate) {
		c.phase.Try(loseGroup)
	}
	if p := c.port(route.Name); p != nil && p.view != nil && !p.leaving {
		c.phase.Fire(admit)
		c.sayOpen()
	}
}

func (c *client) onLetter(b *wire.Connect) {
	route := ftmp.GroupConfig{Name: b.Group, Address: b.Address, MaxMessage: int(b.Settings.MaxMessage), Timeout: b.Timeout, Heartbeat: b.Heartbeat}
	route.FanOut = int(b.Settings.FanOut)
	if route.Timeout >= time.Millisecond && route.MaxMessage >= minMessage &&
		(c.phase.Current() == locating || c.phase.Current() == joining && !sameGroup(route, c.route)) {
		c.goTo(route)
	}
}

// retry repeats whatever has not been answered. A group that does not admit us
// may be gone, so while joining we also go on asking where the connection is.
func (c *client) retry() {
	switch p := c.port(c.route.Name); {
	case c.now < c.retryAt:
	case c.phase.In(locating, joining):
		c.retryAt = c.now + c.pace()
		if p != nil && !p.serves && !p.leaving && p.view == nil && c.now-p.since >= patience*patience*p.cfg.Timeout {
			c.phase.Try(giveUp)
		}
		if s := c.server; s != nil && s.member() && (c.phase.Current() == locating || s.retired(wire.GroupNamed(c.route.Name))) {
			c.goTo(s.home)
		} else {
			c.out.post(c.domain, &wire.ConnectRequest{Connection: c.id})
		}
	case !p.up():
	case c.phase.Current() == opening:
		c.sayOpen()
	case c.early:
		c.reopen()
	}
}

// reopen asks the server anew, and then sends again all that is unanswered.
func (c *client) reopen() {
	if c.phase.Try(reopen) {
		c.sayOpen()
	}
}

func (c *client) sayOpen() {
	if c.nonce == 0 {
		c.nonce = c.machine.nonce()
	}
	c.retryAt, c.early = c.now+c.route.Timeout, false
	c.forgetAhead()
	body := openBody{client: c.self, solo: c.solo, history: c.history, after: c.confirmed}
	if c.history != known {
		body.after = c.called - uint64(c.slots.Len())
	}
	c.out.send(c.route.Name, &record{kind: kindOpen, key: c.key, number: c.nonce, body: pack.Append(nil, body.fields)})
}

func (c *client) onNotice(p *port, e *ftmp.Event) {
	switch e.Kind {
	case ftmp.EventView:
		if c.cutOff = false; c.phase.Try(admit) {
			c.sayOpen()
		} else {
			c.setReplicas(c.replicas, p.view.Left)
		}
	case ftmp.EventExcluded:
		c.phase.Try(loseGroup)
	default:
		if c.cutOff = true; c.failFast {
			c.cancelAll(ftmp.ErrNoQuorum)
		}
	}
}

func (c *client) onControl(r *record) {
	switch {
	case !c.phase.In(opening, open):
	case r.kind == kindMembers && r.number > c.version:
		var replicas []ftmp.ProcessorID
		if pack.Read(r.body, func(codec *pack.Codec) { processorList(codec, &replicas) }) {
			// A replica may have gone and come back in the changes that we skip.
			skipped := r.number > c.version+1
			c.version = r.number
			if c.setReplicas(replicas, nil); skipped {
				c.reopen()
			}
		}
	case r.kind == kindConnect && r.key == c.key:
		c.onConnect(r)
	}
}

func (c *client) onConnect(r *record) {
	asked := c.phase.Current() == opening && r.number == c.nonce
	var b connectBody
	switch {
	case asked && r.flags != granted:
		c.onRefusal(r.flags)
	case r.flags != granted || !pack.Read(r.body, b.fields) || !asked && b.epoch <= c.epoch:
	case b.at.name != c.route.Name:
		route := c.route
		route.Name, route.Address, c.epoch, c.nonce = b.at.name, b.at.Address, b.epoch, 0
		c.observer.notify(Event{Kind: EventMoved, Group: c.name, Place: b.at.Place})
		c.goTo(route)
	case !asked:
		// It has been away and is back, so requests may have been ignored.
		c.epoch = b.epoch
		c.reopen()
	default:
		c.epoch, c.version, c.nonce, c.history = b.epoch, b.version, 0, known
		c.setReplicas(b.replicas, nil)
		c.phase.Fire(connect)
		c.resend()
	}
}

func (c *client) onRefusal(v verdict) {
	switch v {
	case refusedUnknown:
		c.history = forgotten
		c.close(fmt.Errorf("%w the connection: it has begun again, or this client was away too long", ErrForgotten))
		c.restart(position{called: c.called})
	case refusedFull:
		c.close(fmt.Errorf("%w: the server has a record of %d client groups", ErrRefused, maxConnections))
	default:
		c.close(fmt.Errorf("%w: the client's name has the hash of another's; choose a different one", ErrRefused))
	}
}

// setReplicas takes word of the server's replicas, of which only those in our view count.
func (c *client) setReplicas(replicas, orderly []ftmp.ProcessorID) {
	replicas = within(replicas, c.port(c.route.Name).view.Members)
	if slices.Equal(replicas, c.replicas) {
		return
	}
	e := membersEvent(c.name, c.replicas, replicas, orderly)
	c.replicas = replicas
	c.observer.notify(e)
	if len(e.Left)+len(e.Failed) > 0 {
		c.reconsider()
		// What the others left to a replica that is gone, they must now say themselves.
		c.reopen()
	}
}

// close ends the connection for this replica. Its unanswered calls are
// cancelled on the next one, if there is any.
func (c *client) close(err error) {
	if c.phase.In(opening, open) {
		c.out.send(c.route.Name, &record{kind: kindClose, key: c.key})
	}
	if !c.phase.Try(hangUp) {
		return
	}
	unanswered := !c.idle()
	c.cancelAll(err)
	c.forgetAhead()
	c.replicas, c.nonce = nil, 0
	if c.observer.closed(err, unanswered); c.solo {
		c.clients = slices.DeleteFunc(slices.Clone(c.clients), func(other *client) bool { return other == c })
	}
}

// waiting reports whether anyone may be waiting for the connection.
func (c *client) waiting() bool {
	return c.phase.Current() != closed && (c.phase.Current() != open || c.slots.Len() > 0)
}

// obstacle says why calls are not being answered, or is nil if nothing is known.
func (c *client) obstacle() error {
	switch p := c.port(c.route.Name); {
	case c.phase.Current() == locating:
		return fmt.Errorf("no replica of %q answers on %v", c.name, c.domain)
	case p != nil && p.stalled:
		return ftmp.ErrNoQuorum
	case c.phase.Current() == joining:
		return fmt.Errorf("processor group %q on %v has not admitted this client", c.route.Name, c.route.Address)
	case c.early:
		return errors.New("the server waits for a request with a lower number")
	case c.phase.Current() == opening:
		return fmt.Errorf("no replica of %q that has the state answers", c.name)
	default:
		return nil
	}
}
