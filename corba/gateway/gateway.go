// Package gateway replicates an unmodified CORBA server.
//
// Each replica of the server has a gateway beside it, and the gateways form a
// group. A client connects by IIOP to any of them. Every replica gets every
// request, in one order and one at a time, and the client gets one reply.
// docs/corba.md is a walk-through, and says what a servant must be like.
//
// The IIOP port asks for no credentials: whoever reaches it can call the server.
package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goftmp/go-ftmp/connection"
	"github.com/goftmp/go-ftmp/corba/giop"
	"github.com/goftmp/go-ftmp/ftmp"
)

// Errors from this package match these, or those of package connection.
var (
	// ErrBackend is the fault of a backend that has died, hangs, or does not speak GIOP.
	ErrBackend = errors.New("the backend has failed")
	// ErrCannotCatchUp means that a backend cannot be given the group's state.
	ErrCannotCatchUp = errors.New("the backend cannot be brought up to date")
)

// Config describes a gateway. Group.Name and Backend are required.
type Config struct {
	// Group is the group of gateways. It must use safe delivery.
	Group ftmp.GroupConfig
	// Backend is the HOST:PORT of this gateway's replica of the server. Unless its
	// servants have set_state, it must not have served any request yet.
	Backend string
	// Dial, if set, connects to the backend in place of TCP.
	Dial func(context.Context) (net.Conn, error)
	// BackendTimeout is how long a backend may take to answer before the other replicas go on
	// without it. The default is 10 seconds. A client's request fails after three times as long.
	BackendTimeout time.Duration
	// Objects are the keys of objects that have state although no client calls them.
	Objects []string
	// MaxLog is how many bytes of requests are kept for replicas that join, in
	// case the servants lack get_state. The default is 64 MiB.
	MaxLog int

	// MaxMessage is the size of the largest request or reply, with its
	// fragments. It must be the same on all gateways. The default is 8 MiB.
	MaxMessage int
	// MaxClients is how many clients may be connected. The default is 256.
	MaxClients int
	// IdleTimeout closes a client's connection when it has been silent for so
	// long. The default is 3 minutes. A client has a sixth of that time to finish
	// sending one message, or to read one.
	IdleTimeout time.Duration

	// Logger is told of faults. By default nothing is logged.
	Logger *slog.Logger
}

// slack is more than an envelope and its record add to a message.
const slack = 1 << 10

func (c Config) complete() (Config, error) {
	c.BackendTimeout, c.IdleTimeout = cmp.Or(c.BackendTimeout, 10*time.Second), cmp.Or(c.IdleTimeout, 3*time.Minute)
	c.MaxLog, c.MaxMessage, c.MaxClients = cmp.Or(c.MaxLog, 64<<20), cmp.Or(c.MaxMessage, 8<<20), cmp.Or(c.MaxClients, 256)
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	if c.Dial == nil {
		c.Dial = func(ctx context.Context) (net.Conn, error) { return new(net.Dialer).DialContext(ctx, "tcp", c.Backend) }
	}
	_, addressErr := giop.ParseAddress(c.Backend)
	var problem string
	switch {
	case addressErr != nil:
		problem = fmt.Sprintf("Backend is %q, not HOST:PORT", c.Backend)
	case c.BackendTimeout < time.Millisecond || c.BackendTimeout > 24*time.Hour || c.IdleTimeout < time.Millisecond:
		problem = "BackendTimeout must be from 1ms to 24h, and IdleTimeout at least 1ms"
	case c.MaxLog < 0 || c.MaxLog > maxState:
		problem = "MaxLog must be from 1 byte to 256 MiB"
	case c.MaxMessage < slack || c.MaxMessage > cmp.Or(c.Group.MaxMessage, ftmp.DefaultMaxMessage)-slack:
		problem = "MaxMessage must be at least 1 KiB, and that much below Group.MaxMessage"
	case c.MaxClients < 0:
		problem = "MaxClients must be positive"
	case len(c.Objects) > maxObjects:
		problem = fmt.Sprintf("Objects may list at most %d keys", maxObjects)
	default:
		return c, nil
	}
	return c, fmt.Errorf("gateway: %w: %s", ftmp.ErrConfig, problem)
}

// Gateway is one member of a group of gateways.
type Gateway struct {
	id   ftmp.ProcessorID
	cfg  Config
	host *connection.Host
	// ctx ends when the gateway takes no more requests.
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
	replica atomic.Pointer[replica] // the latest

	mu   sync.Mutex
	conn *connection.Conn
}

// Start waits for the backend, joins the group, and returns once the backend is
// up to date. It fails with ErrCannotCatchUp if the backend cannot be given the group's state.
//
// If the backend later hangs, fails or differs from the other replicas, those answer this
// gateway's clients. A backend that only hung catches up by itself. One that failed or
// differed is taken back once it accepts connections, if its servants have set_state.
func Start(ctx context.Context, node *ftmp.Node, cfg Config) (*Gateway, error) {
	cfg, err := cfg.complete()
	if err != nil {
		return nil, err
	}
	g := &Gateway{id: node.ID(), cfg: cfg}
	if g.host, err = connection.NewHost(node); err != nil {
		return nil, err
	}
	g.ctx, g.stop = context.WithCancel(context.Background())
	if err = g.serve(ctx, true); err == nil {
		_, err = g.connection(ctx, nil)
	}
	if err != nil {
		_ = g.Close(ctx) // err says more
		return nil, fmt.Errorf("gateway: %w", err)
	}
	g.running.Go(g.supervise)
	return g, nil
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

// withConn dials again if the group has been founded anew, and does not know our connection.
func (g *Gateway) withConn(ctx context.Context, use func(*connection.Conn) error) (err error) {
	for conn := (*connection.Conn)(nil); ; {
		if conn, err = g.connection(ctx, conn); err != nil {
			return err
		}
		if err = use(conn); !errors.Is(err, connection.ErrForgotten) || errors.Is(err, ftmp.ErrInDoubt) {
			return err
		}
	}
}

func (g *Gateway) call(ctx context.Context, request []byte, policy connection.Policy) (result connection.Result, err error) {
	err = g.withConn(ctx, func(conn *connection.Conn) (err error) {
		result, err = conn.Call(ctx, request, policy)
		return err
	})
	return result, err
}

// connection returns the logical connection, and dials anew if it is a broken one.
func (g *Gateway) connection(ctx context.Context, broken *connection.Conn) (*connection.Conn, error) {
	g.mu.Lock()
	conn := g.conn
	if g.mu.Unlock(); conn != broken {
		return conn, nil
	}
	conn, err := g.host.Dial(ctx, connection.DialConfig{Server: connection.Name{Group: g.cfg.Group.Name}, Address: g.cfg.Group.Address})
	if err != nil {
		return nil, err
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.conn != broken {
		return g.conn, conn.Close(ctx)
	}
	g.conn = conn
	return conn, nil
}

// ForceViewRiskingSplitBrain makes a group that has lost its quorum for good go on from the state
// of this gateway's backend. [connection.Server.ForceViewRiskingSplitBrain] describes the risk.
func (g *Gateway) ForceViewRiskingSplitBrain() error {
	if g.replica.Load().backend.ctx.Err() != nil {
		return fmt.Errorf("gateway: its backend is out of the group, so force another; if every backend is out, start the gateways again: %w", g.Err())
	}
	return g.server().ForceViewRiskingSplitBrain()
}

// Err returns nil if the backend is in the group and up to date, and otherwise why it is not.
func (g *Gateway) Err() error {
	if err := g.replica.Load().backend.err(); errors.Is(err, ErrBackend) {
		return err
	}
	return g.server().Err()
}

// Status returns this gateway's status as a member. It is current only while the backend is in the group.
func (g *Gateway) Status() ftmp.Status { return g.server().Status() }

// Close answers the requests that are under way, tells the clients to go to
// another gateway, and leaves the group. If ctx ends first, the gateway stops
// anyway. Close does not close the node.
func (g *Gateway) Close(ctx context.Context) error {
	g.stop()
	var closing sync.WaitGroup
	defer closing.Wait()
	// Closing the host fails whatever the sessions still wait for.
	hurry := context.AfterFunc(ctx, func() { _ = g.host.Close(ctx) })
	g.running.Wait()
	hurry()
	// The host waits for its replica, which may wait for the backend.
	if r := g.replica.Load(); r != nil {
		closing.Go(func() {
			<-r.server.Load().Stopped()
			r.backend.close()
		})
	}
	var err error
	if g.conn != nil { // nobody is left to change it
		err = g.conn.Close(ctx)
	}
	return errors.Join(err, g.host.Close(ctx))
}
