package connection

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"net/netip"

	ftmp "github.com/goftmp/go-ftmp"
	"github.com/goftmp/go-ftmp/internal/ring"
)

// maxEvents is how many events of a connection may go unread before the oldest are dropped.
const maxEvents = 1024

// DialConfig describes one client replica's end of a connection. Only Server is required.
type DialConfig struct {
	Server Name
	// Address is the multicast address of the server's domain. The default is [ftmp.DefaultAddress].
	Address netip.AddrPort
	// Client names the client group. All its replicas must make the same calls
	// in the same order, since the n-th call of each is one and the same. Leave
	// it empty for a client that is not replicated, which gets a random name.
	Client Name
	// After is the [Conn.Number] that this replica's state comes from, if it
	// did not begin with its group. A server that calls others needs none: its
	// numbers are part of its snapshots.
	After uint64
	// FailFast makes calls fail while the server has no quorum within reach, or
	// its replica on this host is not up to date. Otherwise they wait. The
	// connection is also closed when that replica stops.
	FailFast bool
}

// Conn is one client replica's end of a logical connection. It lasts through
// failures, exclusions and moves, and sends again whatever they leave unanswered.
type Conn struct {
	host *Host
	// Guarded by the host's lock.
	client *client
	events ring.Queue[Event]
	err    error // why it is closed
	lost   bool  // calls were unanswered then
}

// Dial connects a client replica to a server group, and returns once the
// connection is open. The processor joins, as a non-voter, the processor group
// that carries it.
func (h *Host) Dial(ctx context.Context, cfg DialConfig) (*Conn, error) {
	cfg.Address = cmp.Or(cfg.Address, netip.MustParseAddrPort(ftmp.DefaultAddress))
	err := cmp.Or(cfg.Server.check("Server"), checkAddress("Address", cfg.Address))
	if err == nil && cfg.Client != (Name{}) {
		err = cfg.Client.check("Client")
	}
	if err == nil {
		err = h.mailbox.Listen(cfg.Address)
	}
	if err != nil {
		return nil, err
	}
	c := &Conn{host: h}
	h.mu.Lock()
	defer h.settle()
	if h.closing {
		return nil, ftmp.ErrClosed
	}
	if c.client, err = h.machine.dial(cfg.Client, cfg.Server, cfg.After, dialling{domain: cfg.Address, failFast: cfg.FailFast, observer: watcher{c}}); err != nil {
		return nil, err
	}
	if err := h.await(ctx, func() bool { return c.err != nil || c.client.phase.Current() == open }); err != nil {
		c.close(c.explain(err))
	}
	if c.err != nil {
		return nil, fmt.Errorf("dialling %q: %w", cfg.Server, c.err)
	}
	return c, nil
}

// watcher is a Conn as its client's observer.
type watcher struct{ *Conn }

func (c watcher) closed(err error, unanswered bool) { c.err, c.lost = err, unanswered }

func (c watcher) notify(e Event) {
	if c.events.Len() == maxEvents {
		c.events.Pop()
	}
	c.events.Push(e)
}

// explain adds to the error of a wait what is known of its cause.
func (c *Conn) explain(err error) error {
	obstacle := c.client.obstacle()
	if l := c.host.link(c.client.route.Name); l != nil && c.client.phase.Current() == joining {
		obstacle = cmp.Or(l.group.Status().Obstacle, obstacle)
	}
	if obstacle == nil {
		return err
	}
	return fmt.Errorf("%w: %w", obstacle, err)
}

// Name returns the name of the client group.
func (c *Conn) Name() Name { return c.client.self }

// Number returns the number of this replica's latest call.
func (c *Conn) Number() uint64 {
	c.host.mu.Lock()
	defer c.host.mu.Unlock()
	return c.client.called
}

// Call is a call that is under way.
type Call struct {
	conn     *Conn
	number   uint64
	finished chan struct{}
	result   Result
	err      error
}

func (c *Call) done(result Result, err error) {
	c.result, c.err = result, err
	c.finished <- struct{}{}
}

// Call has every server replica execute a request once, and returns what the
// policy makes of their replies. Calls from many goroutines share datagrams,
// but are numbered as they come, so a replicated client must not let them race.
//
// If ctx ends first, the call is cancelled. After an error that matches
// [ftmp.ErrInDoubt], the request is executed once by all server replicas or by
// none. After any other it is never executed. The call has then taken no number,
// unless the error is ErrCancelled or ErrDiverged.
func (c *Conn) Call(ctx context.Context, request []byte, policy Policy) (Result, error) {
	call := c.host.spare.Get().(*Call)
	defer c.host.spare.Put(call)
	if err := c.start(ctx, request, policy, call); err != nil {
		return Result{}, err
	}
	call.wait(ctx)
	result, err := call.result, call.err
	call.conn, call.result, call.err = nil, Result{}, nil
	return result, err
}

// Start is Call without the wait for the result, so that one goroutine can have
// many calls under way. It blocks while 8,192 calls or 4 MiB are unanswered. ctx bounds only that.
func (c *Conn) Start(ctx context.Context, request []byte, policy Policy) (*Call, error) {
	call := &Call{finished: make(chan struct{}, 1)}
	if err := c.start(ctx, bytes.Clone(request), policy, call); err != nil {
		return nil, err
	}
	return call, nil
}

// Send makes a one-way call, and returns once it is queued. It is executed
// exactly once, in its turn, unless the connection is closed first. If Send fails, it is never executed.
func (c *Conn) Send(ctx context.Context, request []byte) error {
	return c.start(ctx, bytes.Clone(request), First(), nil)
}

func (c *Conn) start(ctx context.Context, request []byte, policy Policy, call *Call) error {
	if err := cmp.Or(ctx.Err(), policy.check()); err != nil {
		return err
	}
	h, client := c.host, c.client
	h.mu.Lock()
	err := cmp.Or(c.refusal(), client.fits(request))
	if err == nil && !client.room() {
		if err = h.await(ctx, func() bool { return c.refusal() != nil || client.room() }); err != nil {
			err = c.explain(err)
		}
		err = cmp.Or(err, c.refusal())
	}
	switch {
	case err != nil:
	case call == nil:
		client.call(request, policy, nil)
	default:
		call.conn, call.number = c, client.called+1
		client.call(request, policy, call)
	}
	h.unlock(client.slots.Len() == 1)
	return err
}

// refusal returns why no call can be made now, if there is a reason.
func (c *Conn) refusal() error {
	switch client := c.client; {
	case c.err != nil || !client.failFast:
		return c.err
	case client.server != nil:
		return client.server.status()
	case !client.port(client.route.Name).up() && client.cutOff:
		return ftmp.ErrNoQuorum
	default:
		return nil
	}
}

// Number returns the call's request number.
func (c *Call) Number() uint64 { return c.number }

// Wait returns the outcome, as [Conn.Call] does. If ctx ends first, the call is cancelled.
func (c *Call) Wait(ctx context.Context) (Result, error) {
	c.wait(ctx)
	c.finished <- struct{}{} // for the next Wait
	return c.result, c.err
}

func (c *Call) wait(ctx context.Context) {
	select {
	case <-c.finished:
		return
	default:
	}
	select {
	case <-c.finished:
	case <-ctx.Done():
		c.cancel(ctx.Err())
		<-c.finished
	}
}

// Cancel makes the call fail, unless it has its outcome. If the request is not
// yet ordered it is never executed. Otherwise the server gets an EventCancelled.
func (c *Call) Cancel() { c.cancel(context.Canceled) }

func (c *Call) cancel(cause error) {
	h, client := c.conn.host, c.conn.client
	h.mu.Lock()
	if s := client.slot(c.number); s != nil && s.caller == caller(c) {
		client.cancel(c.number, c.conn.explain(cause))
	}
	h.unlock(false)
}

// Events yields what happens on the connection, in order, beginning with the
// server's replicas. Each event is yielded once. The last 1,024 are kept until
// read. The loop ends when the connection is closed, with the error if that was not by Close.
func (c *Conn) Events(ctx context.Context) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		for {
			e, err := c.nextEvent(ctx)
			if errors.Is(err, ftmp.ErrClosed) || !yield(e, err) || err != nil {
				return
			}
		}
	}
}

func (c *Conn) nextEvent(ctx context.Context) (Event, error) {
	h := c.host
	h.mu.Lock()
	defer h.mu.Unlock()
	if err := h.await(ctx, func() bool { return c.events.Len() > 0 || c.err != nil }); err != nil || c.events.Len() == 0 {
		return Event{}, cmp.Or(err, c.err)
	}
	defer c.events.Pop()
	return *c.events.At(0), nil
}

// Close waits until all calls are answered, and then ends the connection for
// this replica. If ctx ends first, those that are left are in doubt. The
// connection itself closes with its last client replica.
func (c *Conn) Close(ctx context.Context) error {
	h := c.host
	h.mu.Lock()
	defer h.settle()
	err := h.await(ctx, func() bool { return c.err != nil || c.client.idle() })
	if err != nil {
		err = inDoubt(c.explain(err))
	} else if c.lost {
		err = inDoubt(c.err)
	}
	c.close(ftmp.ErrClosed)
	return err
}

func (c *Conn) close(err error) {
	if c.err == nil {
		c.client.close(err)
		c.client.arrange()
	}
}
