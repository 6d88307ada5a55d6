package connection

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	ftmp "github.com/goftmp/go-ftmp"
	"github.com/goftmp/go-ftmp/internal/bell"
)

const (
	defaultBacklog = 16 << 20
)

// ServerConfig describes one replica of a server group. Group.Name and Handle are required.
//
// Handle, Notify, the methods of State and the functions passed to [Server.Sync]
// are called one at a time, in the one order, so what they share needs no lock.
type ServerConfig struct {
	// Domain and Group.Name are the server's [Name].
	Domain string
	// Group describes the replicas' own processor group, which takes the whole
	// Name for its name. It must use Lamport order and safe delivery, and Merge must be empty.
	// Requests and replies can be up to 32 bytes shorter than its MaxMessage.
	Group ftmp.GroupConfig
	// DomainAddress is the multicast address on which clients ask for a
	// connection. The default is Group.Address.
	DomainAddress netip.AddrPort

	// Handle executes a request and returns the reply, which is copied.
	// It must be deterministic. It may call other groups, on a
	// connection whose Client is this server's Name. An error is a fault of this
	// replica, and stops it. ctx ends when the replica stops.
	Handle func(ctx context.Context, request Request) ([]byte, error)
	// Notify, if set, is told of events.
	Notify func(Event)
	// State, if set, is what a replica that joins must be given.
	State State

	// MaxBacklog is how many bytes may be ordered during a transfer, since its
	// receiver must keep them. Beyond that, clients are held back until it
	// ends. Replicas should agree on it. The default is 16 MiB.
	MaxBacklog int
	// Memory is how many bytes of replies are kept for late and repeated
	// requests. Replicas should agree on it. The default is 32 MiB.
	Memory int
}

// State is the state of a server, as it passes from one replica to another.
type State interface {
	// Snapshot captures the state as it is now, and should be quick: requests
	// wait for it. WriteTo then runs alongside later requests, and must not see
	// their effects. If the result is an io.Closer, it is closed after that.
	Snapshot() (io.WriterTo, error)
	// Restore replaces the whole state with a snapshot as it streams in. If
	// reading fails, it may leave the state in any condition: no request is
	// handled until another Restore has succeeded.
	Restore(snapshot io.Reader) error
}

func (c ServerConfig) complete() (ServerConfig, error) {
	g := &c.Group
	g.Address = cmp.Or(g.Address, netip.MustParseAddrPort(ftmp.DefaultAddress))
	g.MaxMessage, g.Timeout = cmp.Or(g.MaxMessage, ftmp.DefaultMaxMessage), cmp.Or(g.Timeout, ftmp.DefaultTimeout)
	c.DomainAddress = cmp.Or(c.DomainAddress, g.Address)
	c.MaxBacklog, c.Memory = cmp.Or(c.MaxBacklog, defaultBacklog), cmp.Or(c.Memory, defaultMemory)
	switch {
	case c.Handle == nil:
		return c, badField("Handle", "must be set")
	case g.Delivery != ftmp.Safe:
		return c, badField("Group.Delivery", "must be Safe, or an answered call could be lost")
	case g.Order != ftmp.Lamport:
		return c, badField("Group.Order", "must be Lamport: connections need one order across groups, which a sequencer does not give")
	case g.Merge != "":
		return c, badField("Group.Merge", "must be empty")
	case g.MaxMessage < minMessage:
		return c, badField("Group.MaxMessage", fmt.Sprintf("must be at least %d", minMessage))
	case c.MaxBacklog < 0 || c.MaxBacklog > 1<<28:
		return c, badField("MaxBacklog", "must be from 1 byte to 256 MiB")
	case c.Memory < 0 || c.Memory > maxMemory:
		return c, badField("Memory", "must be from 1 byte to 512 MiB")
	}
	return c, cmp.Or(Name{c.Domain, g.Name}.check("Group.Name"), checkAddress("Group.Address", g.Address), checkAddress("DomainAddress", c.DomainAddress))
}

func checkAddress(field string, addr netip.AddrPort) error {
	if !addr.Addr().IsMulticast() || addr.Port() == 0 {
		return badField(field, fmt.Sprintf("is %v, not a multicast address with a port", addr))
	}
	return nil
}

// Server is one replica of a server group.
type Server struct {
	host *Host
	name Name
	cfg  ServerConfig
	// ctx ends, with the cause, when the replica stops.
	ctx  context.Context
	stop context.CancelCauseFunc
	work bell.Bell
	done chan struct{} // closed when the executor has ended

	// Guarded by the host's lock.
	server   *server
	queue    queue
	barriers map[uint64]*barrier
	moves    map[uint64]*error // nil until the outcome is known
}

// barrier is a call of Sync. Whoever takes it out of Server.barriers answers it.
type barrier struct {
	read func()
	done chan error
}

// Serve adds a replica to a server group, or founds the group, and returns once
// the replica is up to date. The State of a founder is the group's initial one,
// and must be the same on all founders.
func (h *Host) Serve(ctx context.Context, cfg ServerConfig) (*Server, error) {
	cfg, err := cfg.complete()
	if err != nil {
		return nil, err
	}
	if err := h.mailbox.Listen(cfg.DomainAddress); err != nil {
		return nil, err
	}
	s := &Server{
		host: h, name: Name{cfg.Domain, cfg.Group.Name}, cfg: cfg, work: bell.New(), done: make(chan struct{}),
		barriers: map[uint64]*barrier{}, moves: map[uint64]*error{},
	}
	s.ctx, s.stop = context.WithCancelCause(context.Background())
	home := cfg.Group
	home.Name = s.name.String()
	if h.mu.Lock(); h.closing {
		h.mu.Unlock()
		s.stop(ftmp.ErrClosed)
		return nil, ftmp.ErrClosed
	}
	if s.server, err = h.machine.serve(s.name, home, cfg.DomainAddress, cfg.MaxBacklog, queued{s}); err == nil && s.ctx.Err() == nil {
		h.servers = append(h.servers, s)
		h.running.Go(s.execute)
	} else {
		close(s.done)
	}
	if h.settle(); err != nil {
		s.stop(err)
		return nil, err
	}
	if err := s.Wait(ctx); err != nil {
		_ = s.Close(ctx) // err says more
		return nil, fmt.Errorf("serving %q: %w", s.name, err)
	}
	return s, nil
}

// Name returns the name of the server group.
func (s *Server) Name() Name { return s.name }

// Err returns nil if the replica is up to date and in touch with a quorum, and
// otherwise what is wrong: [ftmp.ErrNoQuorum], [ftmp.ErrExcluded],
// ErrCatchingUp, ErrStateLost, or why it has stopped.
func (s *Server) Err() error {
	s.host.mu.Lock()
	defer s.host.mu.Unlock()
	return s.err()
}

func (s *Server) err() error {
	if s.server.server != s.server {
		return context.Cause(s.ctx)
	}
	return s.server.status()
}

// Wait returns once Err is nil, as after an exclusion or a loss of quorum. It
// fails if the replica has stopped, or with ErrStateLost.
func (s *Server) Wait(ctx context.Context) error {
	h := s.host
	h.mu.Lock()
	defer h.mu.Unlock()
	err := h.await(ctx, func() bool {
		err := s.err()
		return err == nil || errors.Is(err, ErrStateLost) || s.ctx.Err() != nil
	})
	if err != nil {
		return fmt.Errorf("%w: %w", cmp.Or(s.status().Obstacle, s.err()), err)
	}
	return s.err()
}

// Sync calls read between two requests, at a moment when this replica has
// executed every call that was answered, anywhere, before Sync was called. So a
// read of the state is linearizable. It costs a round trip. read must not
// change the state, and is not called if Sync fails. A handler must not call Sync.
func (s *Server) Sync(ctx context.Context, read func()) error {
	h, b := s.host, &barrier{read, make(chan error, 1)}
	h.mu.Lock()
	if err := cmp.Or(ctx.Err(), s.err()); err != nil {
		h.mu.Unlock()
		return err
	}
	number := h.machine.nonce()
	s.barriers[number] = b
	s.server.say(s.server.home.Name, &record{kind: kindBarrier, number: number})
	h.unlock(len(s.barriers) == 1)
	select {
	case err := <-b.done:
		return err
	case <-ctx.Done():
		if s.claim(number) != nil {
			return ctx.Err()
		}
		return <-b.done // it is being answered at this very moment
	}
}

func (s *Server) claim(number uint64) *barrier {
	s.host.mu.Lock()
	defer s.host.mu.Unlock()
	b := s.barriers[number]
	delete(s.barriers, number)
	return b
}

// settle wakes the executor, and fails the barriers that cannot expect to be reached.
func (s *Server) settle() {
	if len(s.queue.tasks) > 0 {
		s.work.Ring()
	}
	if len(s.barriers) == 0 {
		return
	}
	if err := s.err(); err != nil {
		for _, b := range s.barriers {
			b.done <- err
		}
		clear(s.barriers)
	}
}

// Move puts the connection of a client group at another place, and returns when
// this replica has it there. Calls go on meanwhile, and none is lost, doubled or
// reordered. It tries again until ctx ends, unless it fails with ErrRefused or
// the replica stops. A server's connections can be at 8 places besides its own.
func (s *Server) Move(ctx context.Context, client Name, to Place) error {
	to.Address = cmp.Or(to.Address, s.cfg.Group.Address)
	if len(to.Group) > maxName {
		return badField("Place.Group", fmt.Sprintf("has more than %d bytes", maxName))
	}
	if err := checkAddress("Place.Address", to.Address); err != nil {
		return err
	}
	for {
		if err := s.Wait(ctx); err != nil {
			return err
		}
		err := s.tryMove(ctx, client, to)
		if err == nil || errors.Is(err, ErrRefused) {
			return err
		}
		select {
		case <-time.After(s.cfg.Group.Timeout / 4):
		case <-ctx.Done():
			return fmt.Errorf("%w: %w", err, ctx.Err())
		}
	}
}

func (s *Server) tryMove(ctx context.Context, client Name, to Place) error {
	h := s.host
	h.mu.Lock()
	defer h.mu.Unlock()
	id, life := s.server.propose(client, to), s.server.lives
	s.moves[id] = nil
	defer delete(s.moves, id)
	err := h.await(ctx, func() bool { return s.moves[id] != nil || s.server.lives != life || s.err() != nil })
	if outcome := s.moves[id]; outcome != nil {
		return *outcome
	}
	return cmp.Or(err, s.err(), ftmp.ErrExcluded)
}

// Status returns the state of this member of the replicas' own processor group.
func (s *Server) Status() ftmp.Status {
	s.host.mu.Lock()
	defer s.host.mu.Unlock()
	return s.status()
}

func (s *Server) status() ftmp.Status {
	if l := s.host.link(s.name.String()); l != nil {
		return l.group.Status()
	}
	return ftmp.Status{}
}

// ForceViewRiskingSplitBrain is [ftmp.Group.ForceViewRiskingSplitBrain], for
// each of the server's processor groups that has no quorum. The server goes on
// from this replica's state, so calls that others have answered may be lost.
// It fails with ErrCatchingUp on a replica that has no state.
func (s *Server) ForceViewRiskingSplitBrain() error {
	h := s.host
	h.mu.Lock()
	defer h.mu.Unlock()
	if !s.server.hasState() {
		return fmt.Errorf("%w, so it has no state to go on from; force the view on another", cmp.Or(context.Cause(s.ctx), ErrCatchingUp))
	}
	var refusals []error
	groups := s.server.groups()
	for _, cfg := range groups {
		err := ftmp.ErrClosed
		if l := h.link(cfg.Name); l != nil {
			err = l.group.ForceViewRiskingSplitBrain()
		}
		if err != nil {
			refusals = append(refusals, err)
		}
	}
	if len(refusals) == len(groups) {
		return refusals[0]
	}
	return nil
}

// Stopped is closed when the replica has stopped for good. Err then says why.
func (s *Server) Stopped() <-chan struct{} { return s.ctx.Done() }

// Fail stops the replica for a fault that no request has met, as an error from
// Handle would. The others see it in Failed. It does not wait.
func (s *Server) Fail(err error) {
	s.host.mu.Lock()
	s.fail(err)
	s.host.settle()
}

func (s *Server) fail(err error) {
	s.server.stop(err)
	s.server.arrange()
}

// Close stops the replica, and returns once it has left its processor groups and
// no handler is running, so a handler must not call it. If ctx ends first it
// stops anyway, which to the others is a crash.
func (s *Server) Close(ctx context.Context) error {
	s.Fail(ftmp.ErrClosed)
	h, site := s.host, s.server.site
	h.mu.Lock()
	ours := slices.DeleteFunc(slices.Clone(site.ports), func(p *port) bool { return !p.serves || !p.leaving })
	present := func(p *port) bool { return slices.Contains(site.ports, p) && h.ctx.Err() == nil }
	err := h.await(ctx, func() bool { return !slices.ContainsFunc(ours, present) })
	for _, p := range ours {
		if present(p) {
			site.out.abandon(p.cfg.Name)
		}
	}
	h.settle()
	<-s.done
	return err
}
