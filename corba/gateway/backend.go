package gateway

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/goftmp/go-ftmp/corba/giop"
)

const (
	// maxChannels is how many connections to the backend stay open for clients.
	maxChannels = 256
	pingEvery   = 200 * time.Millisecond
	// maxGap is how long the backend may go unwatched, and count as the same.
	maxGap = 2 * time.Second
	// ownID is the id of the requests that the gateway makes up.
	ownID = 0xfffffffe
)

// backend is one life of the server beside this gateway.
//
// A server closes connections that are idle, so a new one must be allowed. But
// it might then be to another life of the server, which lacks the state. So one
// connection keeps watch, with pings. If the server closes even that in good
// order, it is replaced at once, sooner than a server can start.
type backend struct {
	cfg *Config
	// ctx ends, with the cause, when the backend fails or is closed.
	ctx      context.Context
	fail     context.CancelCauseFunc
	running  sync.WaitGroup
	pings    chan chan struct{}
	channels []*channel // the last used last; they belong to the replica's handler
}

// client names a client's connection to any gateway.
type client struct {
	gateway string
	session uint64
}

// channel is a connection to the backend. Each client has its own, since code
// sets and request ids belong to a connection.
type channel struct {
	net.Conn
	client
	answers chan answer // closed after the last
	unhook  func() bool
}

type answer struct {
	*giop.Message
	data []byte
	err  error
}

// awaitBackend returns once the backend answers.
func awaitBackend(ctx context.Context, cfg *Config) (*backend, error) {
	for tries := 0; ; tries++ {
		b := &backend{cfg: cfg, pings: make(chan chan struct{})}
		b.ctx, b.fail = context.WithCancelCause(context.Background())
		unhook := context.AfterFunc(ctx, func() { b.fail(ctx.Err()) })
		b.running.Go(b.keepWatch)
		err := b.ping()
		if unhook(); err == nil {
			return b, nil
		}
		if b.close(); tries == 0 {
			cfg.Logger.Warn("waiting for the backend", "cause", err.Error())
		}
		if sleep(ctx, pingEvery); ctx.Err() != nil {
			return nil, fmt.Errorf("waiting for the backend: %w: %w", err, ctx.Err())
		}
	}
}

func (b *backend) close() {
	b.fail(net.ErrClosed)
	b.running.Wait()
}

// failed records a fault, and returns the first.
func (b *backend) failed(err error) error {
	b.fail(fmt.Errorf("%w: %s: %w", ErrBackend, b.cfg.Backend, err))
	return context.Cause(b.ctx)
}

func (b *backend) dial(who client, limit int) (*channel, error) {
	ctx, cancel := context.WithTimeout(b.ctx, b.cfg.BackendTimeout)
	defer cancel()
	conn, err := b.cfg.Dial(ctx)
	if err != nil {
		return nil, b.failed(err)
	}
	// There is room for a reply and a farewell. A backend that says more is not heard out.
	c := &channel{Conn: conn, client: who, answers: make(chan answer, 2)}
	c.unhook = context.AfterFunc(b.ctx, func() { _ = conn.Close() })
	go func() {
		defer close(c.answers)
		for reader := giop.NewReader(bufio.NewReader(conn), limit); len(c.answers) < cap(c.answers); {
			m, data, err := reader.Next()
			if c.answers <- (answer{m, data, err}); err != nil {
				return
			}
		}
	}()
	return c, nil
}

func (c *channel) close() {
	c.unhook()
	_ = c.Close() // nothing on it is still wanted
}

var (
	errClosedIdle = errors.New("it has closed the connection")
	errDropped    = errors.New("it has dropped the connection")
	// dropped answers a request at which a backend that lives on has dropped the
	// connection, as omniORB does at some that it cannot read.
	dropped = giop.Exception{Name: "COMM_FAILURE", Completed: giop.CompletedMaybe}
)

// exchange sends a request and waits for its answer. After errClosedIdle the
// request has not been executed. A MessageError counts as an answer.
func (b *backend) exchange(c *channel, id uint32, request []byte) answer {
	timeout := time.NewTimer(b.cfg.BackendTimeout)
	defer timeout.Stop()
	// If writing fails, what the backend said last tells why.
	if c.SetWriteDeadline(time.Now().Add(b.cfg.BackendTimeout)) == nil {
		_, _ = c.Write(request)
	}
	select {
	case <-timeout.C:
		return answer{err: fmt.Errorf("it has not answered in %v", b.cfg.BackendTimeout)}
	case a, open := <-c.answers:
		return judge(a, open, id)
	}
}

// judge gives an error to what is no answer to a request.
func judge(a answer, open bool, id uint32) answer {
	switch {
	case !open:
		a.err = errors.New("it sends what nobody asked for")
	case a.err != nil && !errors.Is(a.err, giop.ErrMalformed) && !errors.Is(a.err, giop.ErrTooLarge):
		a.err = fmt.Errorf("%w: %w", errDropped, a.err)
	case a.err != nil || a.Type == giop.MessageError:
	case a.Type == giop.CloseConnection:
		a.err = errClosedIdle
	case a.Type != giop.Reply && a.Type != giop.LocateReply || a.RequestID != id:
		a.err = fmt.Errorf("it answers request %d with a message of type %d for request %d", id, a.Type, a.RequestID)
	}
	return a
}

// ping has the watch confirm that the backend is still the same.
func (b *backend) ping() error {
	confirmed := make(chan struct{})
	select {
	case b.pings <- confirmed:
		select {
		case <-confirmed:
		case <-b.ctx.Done():
		}
	case <-b.ctx.Done():
	}
	return context.Cause(b.ctx)
}

func (b *backend) keepWatch() {
	var watch *channel
	var confirm chan struct{}
	met := false
	ping := giop.Message{Type: giop.LocateRequest, RequestID: ownID, Target: giop.Target{Key: []byte("ftmp-gateway-ping")}}.Bytes()
	for seenAt := time.Now(); b.ctx.Err() == nil; {
		var a answer
		replaced := watch == nil && met
		if watch == nil {
			watch, a.err = b.dial(client{}, slack)
		}
		if a.err == nil {
			a = b.exchange(watch, ownID, ping)
		}
		if a.err == nil && replaced && time.Since(seenAt) >= maxGap {
			a.err = errors.New("it closed the connection and was away, so it may have started again")
		}
		if a.err == nil {
			if seenAt, met = time.Now(), true; confirm != nil {
				close(confirm)
			}
			confirm = nil
			select {
			case confirm = <-b.pings:
			case <-time.After(pingEvery):
			case unasked, open := <-watch.answers:
				a = judge(unasked, open, ownID)
			}
		}
		if errors.Is(a.err, errClosedIdle) && time.Since(seenAt) < maxGap {
			watch.close()
			watch = nil
			sleep(b.ctx, time.Millisecond) // a backend may close after every answer
		} else if a.err != nil {
			_ = b.failed(a.err) // which ends the loop
		}
	}
}

// call passes on a Request or a LocateRequest. An error is the backend's failure.
func (b *backend) call(who client, codeSets []byte, m *giop.Message, data []byte, limit int) (*giop.Message, []byte, error) {
	for tries := 0; ; tries++ {
		c, fresh, err := b.channel(who, limit)
		if err != nil {
			return nil, nil, err
		}
		var a answer
		if fresh && codeSets != nil && m.Context(giop.CodeSets) == nil {
			a = b.exchange(c, ownID, primer(m, codeSets))
		}
		if a.err == nil && (a.Message == nil || a.Type != giop.MessageError) {
			a = b.exchange(c, m.RequestID, data)
		}
		if a.err != nil || a.Type == giop.MessageError {
			b.hangUp(who)
		}
		switch {
		case errors.Is(a.err, giop.ErrTooLarge):
			failure := m.Fail(giop.Exception{Name: "IMP_LIMIT", Completed: giop.CompletedYes})
			return &failure, failure.Bytes(), nil
		case errors.Is(a.err, errDropped) && b.ping() == nil:
			b.cfg.Logger.Warn("the backend has dropped a connection at a request; unless all replicas say so, they may now differ", "operation", m.Operation)
			failure := m.Fail(dropped)
			return &failure, failure.Bytes(), nil
		case errors.Is(a.err, errClosedIdle) && tries < 3:
		case a.err != nil:
			return nil, nil, b.failed(a.err)
		default:
			return a.Message, a.data, nil
		}
	}
}

// primer returns a request that does nothing but announce a client's code sets
// on a new connection. To add them to its own could misalign the body.
func primer(m *giop.Message, codeSets []byte) []byte {
	return giop.Message{
		Version: m.Version, Type: giop.Request, RequestID: ownID, Target: m.Target, Operation: "_non_existent",
		Contexts: []giop.ServiceContext{{ID: giop.CodeSets, Data: codeSets}},
	}.Bytes()
}

func (b *backend) channel(who client, limit int) (c *channel, fresh bool, err error) {
	if i := slices.IndexFunc(b.channels, func(c *channel) bool { return c.client == who }); i >= 0 {
		// One that has something to say unasked has been closed.
		if c = b.channels[i]; len(c.answers) == 0 {
			b.channels = append(slices.Delete(b.channels, i, i+1), c)
			return c, false, nil
		}
		b.hangUp(who)
	}
	if len(b.channels) == maxChannels {
		b.hangUp(b.channels[0].client)
	}
	if c, err = b.dial(who, limit); err != nil {
		return nil, false, err
	}
	b.channels = append(b.channels, c)
	return c, true, b.ping()
}

func (b *backend) hangUp(who client) { b.hangUpAll(func(c client) bool { return c == who }) }

func (b *backend) hangUpAll(match func(client) bool) {
	b.channels = slices.DeleteFunc(b.channels, func(c *channel) bool {
		if match(c.client) {
			c.close()
		}
		return match(c.client)
	})
}
