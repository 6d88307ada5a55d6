package connection

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/goftmp/go-ftmp/connection/internal/machine"
	"github.com/goftmp/go-ftmp/connection/internal/ports"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/bell"
)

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
	server   *machine.Server
	queue    queue
	barriers map[uint64]*barrier
	moves    map[uint64]*error // nil until the outcome is known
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
	replica := machine.ServerConfig{Name: record.Name(s.name), Home: cfg.Group, Domain: cfg.DomainAddress, MaxBacklog: cfg.MaxBacklog}
	replica.Home.Name = s.name.String()
	if h.mu.Lock(); h.closing {
		h.mu.Unlock()
		s.stop(ftmp.ErrClosed)
		return nil, ftmp.ErrClosed
	}
	if s.server, err = h.machine.Serve(replica, queued{s}); err == nil && s.ctx.Err() == nil {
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
	if s.server.Stopped() {
		return context.Cause(s.ctx)
	}
	return s.server.Status()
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

// settle wakes the executor, and fails the barriers that cannot expect to be reached.
func (s *Server) settle() {
	if len(s.queue.tasks) > 0 {
		s.work.Ring()
	}
	s.failBarriers()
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
	if !s.server.HasState() {
		return fmt.Errorf("%w, so it has no state to go on from; force the view on another", cmp.Or(context.Cause(s.ctx), ErrCatchingUp))
	}
	var refusals []error
	groups := s.server.Groups()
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
	s.host.machine.Stop(s.server, err)
	s.host.settle()
}

// Close stops the replica, and returns once it has left its processor groups and
// no handler is running, so a handler must not call it. If ctx ends first it
// stops anyway, which to the others is a crash.
func (s *Server) Close(ctx context.Context) error {
	s.Fail(ftmp.ErrClosed)
	h := s.host
	h.mu.Lock()
	ours := slices.DeleteFunc(slices.Clone(s.server.Ports()), func(p *ports.Port) bool { return !p.Serves || !p.Leaving })
	present := func(p *ports.Port) bool { return slices.Contains(s.server.Ports(), p) && h.ctx.Err() == nil }
	err := h.await(ctx, func() bool { return !slices.ContainsFunc(ours, present) })
	for _, p := range ours {
		if present(p) {
			groups{h}.Abandon(p.Name())
		}
	}
	h.settle()
	<-s.done
	return err
}
