package directory

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
)

// Lease keeps a group's name and address its own. It is for a processor that
// joins the group by other means than [Client.Join], such as package replica.
// The members of one group must all join it by the same means.
type Lease struct {
	Entry Entry
	// Group is the configuration to join with.
	Group ftmp.GroupConfig

	client *Client
	renew  time.Duration
	ctx    context.Context
	stop   context.CancelCauseFunc
}

// Lease completes a configuration whose Name is such as orders@lab.example. With
// Founders, it creates the group if there is none. Without, it fails with
// ErrNotFound then, and founds a group that nobody has joined yet.
func (c *Client) Lease(ctx context.Context, cfg ftmp.GroupConfig) (*Lease, error) {
	l, err := c.reserve(ctx, cfg, newToken())
	if err == nil {
		l.keep()
	}
	return l, err
}

func (c *Client) reserve(ctx context.Context, cfg ftmp.GroupConfig, token uint64) (*Lease, error) {
	q := question{op: opJoin, entry: Entry{Name: cfg.Name}, founders: slices.Sorted(slices.Values(cfg.Founders)), token: token}
	if cfg.NonVoter || len(q.founders) > 0 && !slices.Contains(q.founders, c.node.ID()) {
		q.op, q.founders = opLookUp, nil
	}
	a, err := c.ask(ctx, q)
	if err != nil {
		return nil, err
	}
	if len(a.entries) == 0 {
		return nil, ErrNotFound
	}
	l := &Lease{Entry: a.entries[0], Group: cfg, client: c, renew: max(a.renew, 10*time.Millisecond)}
	l.Group.Name, l.Group.Address, l.Group.TTL, l.Group.Founders = l.Entry.group(), l.Entry.Address, l.Entry.TTL, a.founders
	l.ctx, l.stop = context.WithCancelCause(c.ctx)
	return l, nil
}

// keep reports to the allocator until the lease ends. An allocator that does not answer changes nothing.
func (l *Lease) keep() {
	l.client.running.Go(func() {
		for was := done; l.ctx.Err() == nil; {
			round, cancel := context.WithTimeout(l.ctx, l.renew)
			a, err := l.client.ask(round, question{op: opRenew, entry: l.Entry, founders: l.Group.Founders})
			if errors.Is(err, ErrDestroyed) {
				l.stop(err)
			} else if err == nil && a.outcome != was {
				if was = a.outcome; was == displaced {
					l.client.cfg.Logger.Warn("while the allocator was out of reach, it gave this group's name or address to another", "group", l.Entry.Name)
				}
			}
			<-round.Done()
			cancel()
		}
	})
}

// Done is closed when the lease has ended. Err then says why.
func (l *Lease) Done() <-chan struct{} { return l.ctx.Done() }

// Err returns nil while the lease lasts, and then an error that matches ErrDestroyed or [ftmp.ErrClosed].
func (l *Lease) Err() error { return context.Cause(l.ctx) }

// Close ends the lease. When all of a group's have, its address is taken back.
func (l *Lease) Close() { l.stop(ftmp.ErrClosed) }
