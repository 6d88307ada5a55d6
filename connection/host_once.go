package connection

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/goftmp/go-ftmp/connection/internal/once"
)

// CallOnce is Call with a key that the caller has chosen. Of all the calls with one key, from any
// client, only the first is executed, and the others get its reply, or ErrKeyReused if their request differs.
//
// The server keeps the last 100,000 keys, and 32 MiB of their latest replies. A repeat whose reply is gone fails
// with ErrForgotten, and is not executed. A key of any length takes 16 bytes of the limit on a request's size.
//
// CallOnce is for an unreplicated client on a host that runs one of the server's replicas. It fails with
// ErrRefused on any other connection, and while any replica is of release 20051c9.
func (c *Conn) CallOnce(ctx context.Context, key string, request []byte) (Result, error) {
	if key == "" {
		return Result{}, badField("key", "is empty")
	}
	c.host.mu.Lock()
	err := c.awaitKeys(ctx)
	if c.host.mu.Unlock(); err != nil {
		return Result{}, err
	}
	policy := First()
	policy.keyed = true
	result, err := c.Call(ctx, once.Join(key, request), policy)
	if errors.Is(err, ErrCancelled) && ctx.Err() == nil { // such a replica has begun to join meanwhile
		err = errDated
	}
	return result, err
}

var errDated = fmt.Errorf("%w: a call with a key needs every replica to be of a later release than 20051c9", ErrRefused)

// awaitKeys returns nil once every replica is known to understand keys.
func (c *Conn) awaitKeys(ctx context.Context) error {
	i := slices.IndexFunc(c.host.servers, func(s *Server) bool { return s.name == Name(c.client.Server()) })
	if err := c.refusal(); err != nil {
		return err
	} else if i < 0 || !c.solo {
		return fmt.Errorf("%w: a call with a key needs an unreplicated client beside a replica", ErrRefused)
	}
	s := c.host.servers[i]
	if err := c.host.await(ctx, func() bool { return s.server.Heard() || s.err() != nil }); err != nil || s.err() != nil {
		return cmp.Or(err, s.err())
	}
	if !s.server.Modern() {
		return errDated
	}
	return nil
}
