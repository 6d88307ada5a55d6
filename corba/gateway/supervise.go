package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/goftmp/go-ftmp/connection"
	"github.com/goftmp/go-ftmp/ftmp"
)

const (
	// A backend that is out is tried again after firstRest, and then ever more rarely, since each try costs the group a snapshot.
	firstRest, lastRest = time.Second, 5 * time.Minute
	// disputeTimeouts is how long a dispute must last to be about this replica. A joiner inherits one until the next audit.
	disputeTimeouts = 3
)

var errDisputed = errors.New("the replicas differ, and no majority agree, so the primary's state holds")

// serve makes the backend a replica. first says that it is as the operator started it.
func (g *Gateway) serve(ctx context.Context, first bool) error {
	b, err := awaitBackend(ctx, &g.cfg)
	if err != nil {
		return err
	}
	r := newReplica(&g.cfg, b, first)
	cfg := connection.ServerConfig{Group: g.cfg.Group, Handle: r.handle, Notify: r.notify, State: r, Compare: true, Essence: audited, StopOnDissent: true}
	if !first {
		cfg.Group.Founders = nil
	}
	unhook := context.AfterFunc(ctx, func() { b.fail(ctx.Err()) }) // since Restore may be waiting for it
	server, err := g.host.Serve(ctx, cfg)
	for errors.Is(err, errDonorInDoubt) {
		sleep(ctx, pingEvery)
		server, err = g.host.Serve(ctx, cfg)
	}
	if unhook(); err != nil {
		b.close()
		return err
	}
	r.server.Store(server)
	g.replica.Store(r)
	g.running.Go(func() { g.inquire(r) })
	return nil
}

func (g *Gateway) server() *connection.Server { return g.replica.Load().server.Load() }

// supervise takes the backend out of the group when it fails or differs, and back in whenever it can.
func (g *Gateway) supervise() {
	for rest := firstRest; ; {
		began := time.Now()
		err := g.awaitFault()
		if time.Since(began) > lastRest/5 {
			rest = firstRest
		}
		for ; err != nil; rest = min(2*rest, lastRest) {
			if errors.Is(err, ftmp.ErrClosed) || g.ctx.Err() != nil {
				return
			}
			g.cfg.Logger.Error("the backend is out of the group, and the other replicas answer this gateway's clients", "cause", err.Error(), "retry", rest)
			sleep(g.ctx, rest)
			err = g.serve(g.ctx, false)
		}
		g.cfg.Logger.Info("the backend is up to date, and back in the group")
	}
}

// awaitFault returns why the replica has stopped, or that the gateway has.
func (g *Gateway) awaitFault() error {
	b, server := g.replica.Load().backend, g.server()
	ticker := time.NewTicker(cmp.Or(g.cfg.Group.Timeout, ftmp.DefaultTimeout))
	defer ticker.Stop()
	for disputed := 0; ; {
		select {
		case <-g.ctx.Done():
			return ftmp.ErrClosed
		case <-server.Stopped():
			b.close()
			return server.Err()
		case <-b.ctx.Done():
			server.Fail(b.err())
		case <-ticker.C:
			status := server.Progress()
			if disputed++; !status.Disputed || status.Primary == 0 || status.Primary == g.id || server.Err() != nil {
				disputed = 0
			} else if disputed > disputeTimeouts {
				server.Fail(fmt.Errorf("%w: %w", connection.ErrDissent, errDisputed))
			}
		}
	}
}
