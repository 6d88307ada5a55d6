package machine

import (
	"net/netip"
	"slices"

	"github.com/goftmp/go-ftmp/connection/internal/caller"
	"github.com/goftmp/go-ftmp/connection/internal/ledger"
	"github.com/goftmp/go-ftmp/connection/internal/ports"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/connection/internal/recovery"
	"github.com/goftmp/go-ftmp/connection/internal/report"
	"github.com/goftmp/go-ftmp/connection/internal/ship"
	"github.com/goftmp/go-ftmp/ftmp"
)

// Executor runs a server replica's application. It queues all that it is given
// and does it in order, later: a handler may wait for a call of its own, whose
// reply comes by way of the machine.
type Executor interface {
	// Run has a job performed, and its answer passed to [Server.Answer].
	Run(Job)
	// Barrier marks the place of this replica's [Server.Barrier] among the jobs.
	Barrier(number uint64)
	// Donate takes a snapshot, and sends it after the ledger's section until stopped.
	Donate(id ship.ID, section []byte) (stop func())
	// Restore replaces the state, and then calls done.
	Restore(done func()) ship.Restoration

	// Moved and Stop are news, and are not queued.
	Moved(id uint64, err error)
	Stop(error)
}

// ServerConfig describes a server replica. It has no defaults.
type ServerConfig struct {
	Name record.Name
	// Home is the server's own processor group.
	Home ftmp.GroupConfig
	// Domain is the address on which clients ask for a connection.
	Domain netip.AddrPort
	// MaxBacklog is the bytes ordered during a transfer beyond which clients are held back.
	MaxBacklog int
}

func (cfg *ServerConfig) ledger() ledger.Config {
	return ledger.Config{Server: cfg.Name, Home: record.Carrier{Name: cfg.Home.Name, Place: record.Place{Address: cfg.Home.Address}}}
}

// localClients is the server's clients on the same processor.
type localClients interface {
	client(record.Key) *caller.Client // or nil
	reopenClients()
}

// serverEnv is all that a server replica can reach.
type serverEnv struct {
	id       ftmp.ProcessorID
	out      caller.Sender
	nonce    func() uint64
	ports    *ports.Set
	clients  localClients
	executor Executor
}

// Server is one replica of a server group. It feeds what is ordered to its
// ledger, and carries out the effects as far as they fall to this replica.
type Server struct {
	cfg      ServerConfig
	env      serverEnv
	ledger   *ledger.Ledger // which is blank unless the replica is serving
	recovery *recovery.Recovery
	replies  replies
	aborted  uint64 // the move that we last gave up
	stopped  bool

	effects []ledger.Effect // is empty between entries, and kept for its room
	bodies  record.Slab
}

func newServer(cfg ServerConfig, env serverEnv) *Server {
	s := &Server{cfg: cfg, env: env, ledger: ledger.New(cfg.ledger())}
	s.recovery = recovery.New(recovery.Config{
		Self: env.id, Ledger: cfg.ledger(), MaxBacklog: cfg.MaxBacklog, MaxMessage: cfg.Home.MaxMessage, Nonce: env.nonce,
	}, recovering{s})
	return s
}

// Stopped reports whether the replica has stopped for good.
func (s *Server) Stopped() bool { return s.stopped }

// Status returns nil if a replica that has not stopped is up to date and can hear its groups.
func (s *Server) Status() error {
	for _, p := range s.Ports() {
		if p.Stalled && !p.Leaving && p.Serves && s.ledger.Decides(p.Name()) {
			return ftmp.ErrNoQuorum
		}
	}
	switch {
	case !s.homePort().Up() && s.recovery.Admitted():
		return ftmp.ErrExcluded
	case s.HasState():
		return nil
	case s.recovery.Lost():
		return report.ErrStateLost
	default:
		return report.ErrCatchingUp
	}
}

// HasState reports whether the replica's ledger and application are both up to date.
func (s *Server) HasState() bool { return s.recovery.HasState() }

// Lives counts the times that the replica has given up its state.
func (s *Server) Lives() int { return s.recovery.Lives() }

// Member reports whether the others count this replica as one.
func (s *Server) Member() bool {
	return s.recovery.Serving() && slices.Contains(s.ledger.Replicas(), s.env.id)
}

// Throttled reports whether calls must wait for a transfer to end.
func (s *Server) Throttled() bool { return s.recovery.Throttled() }

// Home returns the server's own processor group.
func (s *Server) Home() ftmp.GroupConfig { return s.cfg.Home }

// Ports returns those of the replica, and of its clients on this processor. The
// list is good until the machine's next input.
func (s *Server) Ports() []*ports.Port { return s.env.ports.All() }

func (s *Server) homePort() *ports.Port { return s.env.ports.Port(s.cfg.Home.Name) }

// Groups returns the processor groups that the replica must be in.
func (s *Server) Groups() []ftmp.GroupConfig {
	groups, carriers := []ftmp.GroupConfig{s.cfg.Home}, s.recovery.Offered()
	if s.recovery.Serving() {
		carriers = s.ledger.Carriers()
	}
	for _, c := range carriers {
		groups = append(groups, s.group(c, nil))
	}
	if id, to, moving := s.ledger.Move(); moving && s.Member() && id != s.aborted {
		groups = append(groups, s.group(to, s.ledger.Replicas()))
	}
	return groups
}

func (s *Server) group(c record.Carrier, founders []ftmp.ProcessorID) ftmp.GroupConfig {
	cfg := s.cfg.Home
	cfg.Name, cfg.Address, cfg.Founders, cfg.NonVoter = c.Name, c.Place.Address, founders, false
	return cfg
}

// say sends a record in a group, unless we are out of it or on our way out.
func (s *Server) say(group string, r record.Record) {
	if s.env.ports.Port(group).Admitted() && !s.stopped {
		s.env.out.Send(group, r)
	}
}

// Barrier has a mark ordered, and returns the number under which the executor is told of it.
func (s *Server) Barrier() (number uint64) {
	number = s.env.nonce()
	s.say(s.cfg.Home.Name, record.Record{Kind: record.KindBarrier, Number: number})
	return number
}
